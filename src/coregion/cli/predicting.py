"""The commands that predict from a fit: at places, over areas, and for new monitors."""

import argparse
import sys
from pathlib import Path

from coregion.cli import flags
from coregion.cli.output import add_output, emit, pipe
from coregion.io.options import ReadOptions
from coregion.messages import InputError
from coregion.settings import pairs


def predict_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_fit(parser)
    flags.add_places(parser, "places", "100x100")
    parser.add_argument(
        "--on", metavar="DATE,...", help="the times to map, in a model with time (default: all)"
    )
    parser.add_argument("--given", default=(), metavar="A,B", help="outcomes whose values in --at are known")
    flags.add_interval(parser)
    parser.add_argument(
        "--latent", action="store_true", help="leave out the measurement error; for a count, give its rate"
    )
    parser.add_argument(
        "--contrast",
        action="append",
        default=[],
        metavar="NAME=A-B",
        help="predict this instead, on the transformed scale; repeats",
    )
    parser.add_argument("--surface", metavar="NAME", help="predict a quantity of the model's own, such as T")
    parser.add_argument("--draws", type=int, help="posterior draws to use (1000 at sites, 200 on a grid)")
    parser.add_argument("--cores", type=int, help="processes that share the work (default: all cores)")
    add_output(
        parser,
        endings=(".csv", ".nc", ".tif", ".tiff"),
        metavar="FILE",
        help=".csv, .nc, or for a grid .tif (default: standard output)",
    )
    flags.add_reading(parser)


def predict(arguments: argparse.Namespace) -> None:
    """Predict a new measurement at sites or on a grid, in the data's own units."""
    output, at, reading = arguments.output, arguments.at, flags.given(arguments, ReadOptions)
    asked = {name: getattr(arguments, name) for name in ("level", "latent", "surface", "draws", "cores")}
    asked |= {"exceed": flags.exceed(arguments), "contrast": pairs(arguments.contrast, "--contrast")}
    import pandas as pd

    from coregion.analysis import grids, map_files, maps, prediction
    from coregion.inference import posterior_file

    if at is not None and output is not None and output.suffix.lower() in map_files.GEOTIFF:
        raise InputError(f"{output}: a GeoTIFF holds a grid. Give --grid or --cell, or write .csv or .nc.")
    fit, question, text = (
        posterior_file.read(arguments.fit),
        prediction.Question(**asked),
        map_files.is_text(output),
    )
    cells = grids.Cells(arguments.grid, arguments.cell, arguments.within)
    maps.check_places(at, cells, arguments.on, arguments.given, reading)
    if at is not None:
        table = prediction.at_sites(
            fit, question, at, arguments.given, arguments.rasters, cells.within, reading
        )
        return emit(table, output) if text else grids.write(output, table)
    shown = output is None and bool(sys.stdout and sys.stdout.isatty())
    wanted = maps.Map.of(
        fit, question, cells, arguments.on, arguments.rasters, in_memory=shown, in_order=not text
    )
    if output is not None:
        return map_files.save(output, wanted)
    return emit(pd.concat(map_files.tables(wanted)), None) if shown else pipe(map_files.text(wanted))


def exposure_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_fit(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--areas", type=Path, metavar="FILE.geojson", help="polygons in a GIS file")
    where.add_argument("--at", type=Path, metavar="SITES.csv", help="a table of places, with any covariates")
    parser.add_argument(
        "--population",
        metavar="FILE|PROPERTY",
        help="weights: points with a column `population`, or the areas' property that counts people",
    )
    parser.add_argument("--area-name", metavar="PROPERTY", help="the property that names each area")
    parser.add_argument("--period", help="all (the default), year, month, day, or 2019-06-01/2019-08-31")
    flags.add_rasters(parser)
    flags.add_interval(parser)
    parser.add_argument("--measured", action="store_true", help="include the measurement error")
    parser.add_argument("--points", type=int, help="about how many points stand for each area (64)")
    parser.add_argument("--draws", type=int, help="how many joint draws (200)")
    add_output(
        parser, "--save-draws", (".csv", ".nc"), metavar="FILE", help="also write the draws, as .csv or .nc"
    )
    add_output(parser)
    flags.add_reading(parser)


def exposure(arguments: argparse.Namespace) -> None:
    """Give mean concentrations over areas, or at sites, and over periods, with intervals from joint draws."""
    names = ("areas", "at", "population", "area_name", "period", "rasters", "measured", "points", "draws")
    request = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    request |= flags.given(arguments, ReadOptions)
    exceed = flags.exceed(arguments)
    from coregion.analysis import exposure
    from coregion.files import write_groups
    from coregion.inference import posterior_file

    fit, saving = posterior_file.read(arguments.fit), arguments.save_draws is not None
    table, draws = exposure.summaries(fit, exposure.Request.parse(request), arguments.level, exceed, saving)
    if saving and arguments.save_draws.suffix.lower() == ".nc":
        write_groups(
            arguments.save_draws, {"/": draws.to_dataset()}, {"format_version": exposure.FORMAT_VERSION}
        )
    elif saving:
        emit(draws.to_dataframe().reset_index(), arguments.save_draws)
    emit(table, arguments.output)


def design_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_fit(parser)
    flags.add_places(parser, "candidates", "12x12")
    parser.add_argument("-k", "--count", type=int, required=True, metavar="K", help="how many to choose")
    parser.add_argument("--draws", type=int, default=2000, help="draws that estimate their covariance (2000)")
    add_output(
        parser, "--map", (".png", ".pdf"), metavar="FILE.png", help="also draw the choice, as .png or .pdf"
    )
    add_output(parser)
    flags.add_reading(parser)


def design(arguments: argparse.Namespace) -> None:
    """Choose the candidate sites whose measurements would most reduce predictive entropy."""
    from coregion.analysis import siting as design
    from coregion.analysis.grids import Cells
    from coregion.inference import posterior_file

    view = posterior_file.read(arguments.fit)
    cells, reading = (
        Cells(arguments.grid, arguments.cell, arguments.within),
        flags.given(arguments, ReadOptions),
    )
    candidates = design.candidates(view, arguments.at, cells, arguments.rasters, reading)
    chosen = design.choose(view, candidates, arguments.count, arguments.draws)
    emit(chosen, arguments.output)
    if arguments.map:
        from coregion.plots.maps import design_map
        from coregion.plots.style import save

        figure = design_map(view.observations, candidates.xy, chosen[["x", "y"]].to_numpy())
        save(figure, arguments.map)
