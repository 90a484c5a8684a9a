"""What backends and strategies have in common."""

from typing import Any, ClassVar

from sklearn.base import BaseEstimator


class Component(BaseEstimator):
    """A named hyperparameter with hyperparameters of its own."""

    #: The string that selects it; for a subclass that sets none, the class's name.
    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def _check_parameters(self) -> None:
        """Refuse bad parameters."""
