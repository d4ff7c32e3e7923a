"""Remake the manual's figures, by running the tutorials and some examples as they are written.

python docs/tools/figures.py [FOLDER]

The results are left in FOLDER, if one is given. Check the numbers that the tutorials quote against them.
"""

import contextlib
import io
import runpy
import sys
import tempfile
from pathlib import Path

import blocks
from PIL import Image, ImageChops, ImageDraw, ImageFont

import vastpy
from vastpy.cli.main import main

FIGURES = blocks.ROOT / "docs" / "figures"
TUTORIALS = ("docs/tutorial.md", "docs/tutorial-index.md", "docs/tutorial-from-r.md")
EXAMPLES = {"stream_network": [], "paths": ["--starts", "1"], "eof_cold_pool": ["--knots", "50"]}
WIDEST, GAP = 1600, 24


def follow_tutorials():
    """Each as far as its last picture."""
    done = []
    for page in TUTORIALS:
        text, names = (blocks.ROOT / page).read_text(encoding="utf-8"), {}
        for block in blocks.blocks_in(text[: text.rindex("![")], page):
            block.write_file()
            if block.language == "python":
                exec(block.code, names)
            for words in block.commands():
                if words not in done and main(words[1:]):
                    sys.exit(f"{block}: the command failed")
                done.append(words)
    names["fit"].save("flounder.vastpy")


def run_examples():
    for name, arguments in EXAMPLES.items():
        sys.argv = [name, *arguments]
        runpy.run_path(str(blocks.ROOT / "examples" / f"{name}.py"), run_name="__main__")


def picture(source):
    """A file or a matplotlib figure, without its white margins."""
    if not isinstance(source, str):
        source.savefig(source := io.BytesIO(), dpi=150, bbox_inches="tight")
    image = Image.open(source).convert("RGB")
    return image.crop(ImageChops.invert(image).getbbox())


def joined(*sources, across=False):
    images = [source if isinstance(source, Image.Image) else picture(source) for source in sources]
    along, other = (0, 1) if across else (1, 0)
    size, corner = [0, 0], [0, 0]
    size[along] = sum(image.size[along] + GAP for image in images) - GAP
    size[other] = max(image.size[other] for image in images)
    sheet = Image.new("RGB", tuple(size), "white")
    for image in images:
        sheet.paste(image, tuple(corner))
        corner[along] += image.size[along] + GAP
    return sheet


def save(name, image):
    """Small, and marked so that a copy is not mistaken for real fish."""
    image.thumbnail((WIDEST, 10 * WIDEST), Image.Resampling.LANCZOS)
    sheet = Image.new("RGB", (image.width + GAP, image.height + 2 * GAP), "white")
    sheet.paste(image, (GAP // 2, GAP // 2))
    corner, font = (sheet.width - GAP // 2, sheet.height - 6), ImageFont.load_default(18)
    ImageDraw.Draw(sheet).text(corner, "Simulated data", "#666666", font, anchor="rd")
    sheet.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(FIGURES / f"{name}.png", optimize=True)


def small_map(plot, response, show, title, label, inches):
    figure = plot.maps(response, show=show, times=2010)
    figure.set_size_inches(figure.get_size_inches() * inches / figure.get_figwidth())
    for place in ("left", "center"):
        figure.axes[0].set_title(title if place == "left" else "", loc=place, size=10)
    figure.axes[0].set(xticks=[], yticks=[])
    left, bottom, width, height = figure.axes[0].get_position().bounds
    figure.axes[-1].set_box_aspect(None)
    figure.axes[-1].set_position((left + width + 0.02, bottom, 0.03, height))
    figure.axes[-1].set_ylabel(label)
    return figure


def overview(plot):
    index = plot.index("density")
    index.set_size_inches(3.2, 2.3)
    index.axes[0].set(title="abundance index", ylabel="fish (millions)")
    index.axes[0].yaxis.set_label_coords(-0.18, 0.5)
    for legend in index.legends:
        legend.set_visible(False)
    return joined(
        small_map(plot, "density", "prediction", "density in 2010", "fish per km²", 3.2),
        small_map(plot, "condition", "prediction", "condition in 2010", "weight at one length (g)", 3.2),
        index,
        across=True,
    )


def draw():
    study = vastpy.load("study/fits/simulated_flounder/both.vastpy").plot
    index, own = (vastpy.load(path).plot for path in ("flounder/fit.vastpy", "flounder.vastpy"))

    pictures = {
        "overview": overview(study),
        "truth": picture("demo/figures/truth.png"),
        "density-and-condition": joined(
            small_map(study, "density", "spatial", "density", "spatial field, on the log scale", 3.9),
            small_map(study, "condition", "spatial", "condition", "spatial field, on the log scale", 3.9),
            across=True,
        ),
        "correlations": picture("study/figures/correlations.png"),
        "index-and-design": picture("flounder/figures/index_and_design.png"),
        "index-residuals": picture("flounder/figures/residuals.png"),
        "index-maps": picture(index.maps(show=["prediction", "error"])),
        "retrospective": picture("flounder/figures/retrospective.png"),
        "index-and-effect": joined("index.png", "effects.png", across=True),
        "maps": picture("maps.png"),
        "mesh": picture(own.mesh()),
        "stream-network": picture(vastpy.load("stream_network/fit.vastpy").plot.maps(show="prediction")),
        "paths": picture(vastpy.load("paths_example/fit.vastpy").plot.paths("spatiotemporal")),
        "eofs": joined((eofs := vastpy.load("eof_example/fit.vastpy").plot).eofs(), eofs.eof_maps()),
    }
    for name, image in pictures.items():
        save(name, image)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            follow_tutorials()
            run_examples()
            draw()
