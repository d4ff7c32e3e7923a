# An abundance index from R, on a simulated survey. Usage: Rscript examples/from_r.R [FOLDER]
# Set RETICULATE_PYTHON to the Python in which vastpy is installed.
source(reticulate::import("vastpy.r")$script)

set.seed(1)
tows <- data.frame(year = rep(2018:2021, each = 80), x = runif(320, 0, 200), y = runif(320, 0, 200), swept = 0.04)
depth_at <- function(rows) 50 + rows$x / 2
tows$depth <- depth_at(tows)
density <- with(tows, exp(5 + 0.2 * (year - 2018) - ((depth - 100) / 40)^2 + sin(y / 30)))
tows$count <- rpois(320, density * tows$swept)

cells <- expand.grid(x = seq(10, 190, 20), y = seq(10, 190, 20))
cells <- transform(cells, area_km2 = 400, depth = depth_at(cells))

model <- vastpy$Model(
  responses = list(cod = vastpy$Response(
    data = tows, value = "count", effort = "swept", family = "poisson",
    formula = ~ 0 + factor(year) + s(depth, k = 5)
  )),
  time = "year", x = "x", y = "y",
  mesh = vastpy$Mesh(knots = 25, anisotropy = FALSE),
  fields = vastpy$Fields(spatial = 1),
  grid = vastpy$Grid(data = cells)
)
fit <- vastpy$fit(model)
summary(fit)

index <- fit$index()
print(index[c("time", "corrected", "lower", "upper")])

folder <- c(commandArgs(trailingOnly = TRUE), "results/from_r")[1]
fit$write(folder)
