"""The ways in which a predictor can get its voters."""

from enum import Enum, auto


class Method(Enum):
    """How the voters of a query are found."""

    #: They are a fair sample of its ball.
    DRAWN = auto()
    #: They are its nearest rows, with ties broken at random. The radius plays no role.
    NEAREST = auto()
    #: They are its nearest rows and all that tie with those, with weights by rank.
    TAPERED = auto()
    #: They are its whole ball.
    LISTED = auto()
