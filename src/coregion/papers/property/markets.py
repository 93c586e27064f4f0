"""The study's twelve analyses: four models in each of three markets."""

from coregion.papers.results import StudyResults

MARKETS = {"chicago": "Chicago", "dallas": "Dallas", "san-diego": "San Diego"}
MODELS = {"separable": "1. Separable", "lmc": "2. LMC", "scaled": "3. Scaled", "wishart": "4. Wishart"}


def wishart(market: str) -> str:
    return f"{market}-wishart"


def title(study: StudyResults, market: str) -> str:
    """A stand-in goes by its own name, and never by the city's."""
    data = study.data(wishart(market))
    return MARKETS[market] if data.simulated or data.original else data.name.replace("-", ", ").capitalize()


def data_label(study: StudyResults) -> str:
    return "; ".join(dict.fromkeys(study.data(wishart(market)).label for market in MARKETS))
