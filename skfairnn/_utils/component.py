"""The base class that backends and strategies share."""

from typing import Any, ClassVar

from sklearn.base import BaseEstimator


class Component(BaseEstimator):
    """A value for an estimator's parameter that has a name and parameters of its own.

    It inherits from ``BaseEstimator``, so that ``clone`` and ``set_params`` reach those
    nested parameters.
    """

    #: The string with which a user selects this class.
    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Use the class name as the ``name`` of a subclass that does not set its own."""
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def _check_parameters(self) -> None:
        """Raise an error if a parameter is invalid. Subclasses with any override this."""
