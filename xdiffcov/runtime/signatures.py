"""The keywords of public functions: spelling them out, and answering misspelt or former ones."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import wraps
from inspect import Parameter, Signature, isfunction, signature
from typing import Any, ForwardRef, TypeVar, Unpack, cast, get_args, get_origin

Public = TypeVar("Public", bound=Callable[..., Any])


def unexpected_keyword(function: Callable[..., Any], keyword: str) -> TypeError:
    """The error for a keyword that `function` lacks, with the one that was probably meant."""
    named = [p for p in signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
    known = [p.name for p in named if p.name not in ("self", "cls")]
    close = get_close_matches(keyword, known, n=1)
    remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from {known}."
    name = function.__qualname__.removesuffix(".__init__")
    return TypeError(f"{name}() got an unexpected keyword argument {keyword!r}. {remedy}")


def suggests_keywords(target: Public) -> Public:
    """Make a function, or the constructor and public methods of a class, explain a misspelling."""
    if isinstance(target, type):
        for name, member in vars(target).items():
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(member, classmethod):
                setattr(target, name, classmethod(suggests_keywords(member.__func__)))
            elif isfunction(member):
                setattr(target, name, suggests_keywords(member))
        return target

    @wraps(target)
    def call(*args: Any, **keywords: Any) -> Any:
        try:
            return target(*args, **keywords)
        except (TypeError, AttributeError) as error:  # the second is matplotlib's, for a style
            for keyword in keywords.keys() - signature(target).parameters:
                if f"unexpected keyword argument {keyword!r}" in str(error):
                    raise unexpected_keyword(target, keyword) from None
            raise

    return cast(Public, call)


def renamed(old: str, new: str) -> Callable[[Public], Public]:
    """Let a function take its argument `new` under the former name `old` too."""

    def decorate(function: Public) -> Public:
        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            if old in keywords:
                if new in keywords:
                    raise TypeError(f"{old}= is the former name of {new}=. Give only one.")
                keywords[new] = keywords.pop(old)
            return function(*args, **keywords)

        return cast(Public, call)

    return decorate


def spelled_out(function: Callable[..., Any], defaults: Mapping[str, Any]) -> Signature:
    """The signature of `function`, with each key of its ``**options: Unpack[...]`` as a keyword.

    Type checkers read it so. This shows the same to `help` and to a notebook's completion.
    """
    written = signature(function)
    *parameters, options = written.parameters.values()
    assert get_origin(options.annotation) is Unpack
    for name, kind in get_args(options.annotation)[0].__annotations__.items():
        shown = kind.__forward_arg__ if isinstance(kind, ForwardRef) else kind
        parameters.append(
            Parameter(name, Parameter.KEYWORD_ONLY, default=defaults.get(name), annotation=shown)
        )
    return written.replace(parameters=parameters)
