# Run by test_from_r.py, with the example's path. Each check stops R if it fails.
source(Sys.getenv("EXAMPLE"))

same <- function(found, wanted) if (!isTRUE(verdict <- all.equal(found, wanted))) stop(verdict)
failure <- function(code) tryCatch({ code; stop("no error") }, vastpy_error = identity)
says <- function(condition, text) if (!grepl(text, conditionMessage(condition), fixed = TRUE)) stop(condition)

# The index is near the truth, and tables are data frames with their names.
fine <- expand.grid(x = 1:200 - 0.5, y = 1:200 - 0.5)
truth <- sum(exp(5 - ((depth_at(fine) - 100) / 40)^2 + sin(fine$y / 30))) * exp(0.2 * 0:3)
stopifnot(abs(index$corrected / truth - 1) < 0.15, identical(index$time, 2018:2021), index$converged)
written <- read.csv(file.path(folder, "parameters.csv"))
same(fit$parameters[c("name", "estimate", "se")], written[c("name", "estimate", "se")])
same(fit$covariance()$name, written$name)
same(dim(fit$mesh$triangles)[2], 3L)
same(vastpy$fit(fit$model)$nll, fit$nll)

# Every kind of column crosses in both directions, in a data frame of any height.
odd <- data.frame(
  integer = c(1L, NA, 3L), logical = c(TRUE, NA, FALSE), whole = c(TRUE, FALSE, TRUE), double = c(NA, Inf, 2.5),
  text = c("torsk \u00f8", NA, "b"), factor = factor(c("z", NA, "a"), c("z", "unused", "a")),
  ordered = ordered(c("low", "high", "low"), c("low", "high")), date = as.Date(c("2020-02-29", NA, "1969-12-31"))
)
through <- function(table) vastpy$Grid(data = table)$data
for (rows in list(1:3, 2, c(3, 1), 0)) same(through(odd[rows, -5]), odd[rows, -5])
same(through(odd), odd)
same(vastpy$read_table(odd)$logical, c(1, NA, 0))
if (requireNamespace("tibble", quietly = TRUE)) same(through(tibble::as_tibble(odd)), odd)
same(through(data.frame(t = as.POSIXct("2020-01-01 00:30", tz = "Europe/Oslo")))$t, "2020-01-01 00:30:00")

# integer64 arrives whole without bit64: 3, NA, -1 and 2^53 + 1.
long <- function(...) structure(readBin(as.raw(c(...)), "double", 9, endian = "little"), class = "integer64")
ids <- data.frame(row = 1:2)
ids$small <- long(3, rep(0, 14), 128)
ids$large <- long(rep(255, 8), 1, rep(0, 5), 32, 0)
same(through(ids), data.frame(row = 1:2, small = c(3, NA), large = c("-1", "9007199254740993")))
stopifnot(grepl("bit64", tryCatch(through(data.frame(n = unclass(ids$small))), error = conditionMessage)))

# The example wrote its results, and Ctrl-C still stops R's own code.
same(tryCatch({ tools::pskill(Sys.getpid(), tools::SIGINT); Sys.sleep(2) }, interrupt = function(e) "stopped"), "stopped")

# Coefficients are those of glm: the first level of a factor is the reference, and NA is missing.
tows$gear <- factor(c("trawl", "beam"), c("trawl", "beam"))
tows$night <- tows$y > 100
tows$night[2] <- NA
tows$crew <- rep(c(3L, 4L, 5L, NA, 6L), 64)
tows$date <- as.Date(paste0(tows$year, "-06-01"))
plain <- vastpy$Model(
  responses = list(cod = vastpy$Response(
    data = tows, value = "count", family = "poisson", formula = count ~ gear + night + crew + I(depth^2 / 1e4)
  )),
  time = "date", time_step = "year", x = "x", y = "y", fixed = list()
)
says(failure(vastpy$fit(plain)), "'night', row 2")
estimates <- suppressWarnings(vastpy$fit(update(plain, drop_missing = TRUE)))$parameters
by_glm <- coef(glm(count ~ gear + night + crew + I(depth^2 / 1e4), poisson, tows))
stopifnot(abs(estimates$estimate - by_glm) < 1e-4, grepl("gear[beam]", estimates$name[2], fixed = TRUE))

# Doubles serve as whole numbers, one value as a list, and a named vector as a table.
same(fit$residuals(seed = 1), fit$residuals(seed = 1L))
same(vastpy$Output(range_edges = 0.5, profile = "range", draws = 2)$profile, "range")
same(nrow(fit$effects("depth", values = 80)), 1L)
same(update(model, fixed = c(range = 90))$fixed, list(range = 90L))
hauls <- data.frame(id = 1:4, year = c(1991, 1992, 2016, 2017), lon = -170, lat = 57:60, area_km2 = 0.04)
catch <- data.frame(id = 1:4, species = factor("cod"), count = 1:4)
survey <- vastpy$read_survey(hauls, catch, years = c(1992, 2016), columns = c(haul = "id"))
same(survey$catches("cod")$table$count, c(2, 3))

# Errors and warnings are R's own, with our words.
refusal <- failure(vastpy$Mesh(knots = 2.5))
same(conditionMessage(refusal), "knots must be a whole number, not '2.5'.")
stopifnot(inherits(refusal, "vastpy_InputError"))
says(failure(fit$indx), "Did you mean 'index'?")
says(caught <- tryCatch(vastpy$fit(model, max_iterations = 1), vastpy_warning = identity), "max_iterations")
stopifnot(grepl("^[a-z_]+$", caught$code))

# A figure draws on R's device.
pdf(NULL)
print(fit$plot$index())
stopifnot(length(grid::grid.ls(print = FALSE)$name) == 1)

# grid.nc opens, and holds the predictions.
file <- ncdf4::nc_open(file.path(folder, "grid.nc"))
prediction <- ncdf4::ncvar_get(file, "prediction")
same(as.vector(ncdf4::ncvar_get(file, "time")), 2018:2021)
same(as.vector(ncdf4::ncvar_get(file, "response")), "cod")
same(as.vector(ncdf4::ncvar_get(file, "x")), cells$x)
stopifnot(abs(colSums(400 * prediction) / index$estimate - 1) < 1e-5)
stopifnot(abs(fit$predict_grid()$prediction / as.vector(prediction) - 1) < 1e-5)
cat("All checks passed\n")
