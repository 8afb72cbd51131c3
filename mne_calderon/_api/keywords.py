"""Keep a released keyword working where its argument now has MNE's name."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def also_called(name: str, other_name: str) -> Callable[[Function], Function]:
    """Accept a second keyword for an argument, and leave the signature as MNE's is."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            if other_name in keywords:
                if name in keywords:
                    raise TypeError(
                        f"{name} and {other_name} are one argument of "
                        f"{function.__name__}. Give only {name}."
                    )
                keywords[name] = keywords.pop(other_name)
            return function(*args, **keywords)

        return cast(Function, call)

    return decorate
