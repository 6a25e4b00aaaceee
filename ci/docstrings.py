"""Check the docstring of every public name with numpydoc. `make lint` runs this."""

import inspect
import sys
from collections.abc import Iterator
from pkgutil import resolve_name

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate

import xdiffcov

# The summary starts on the first line, may name the result, and may be the whole description.
# Types are in the signatures, so parameters that point to another function's need none.
HOUSE_STYLE = {"GL01", "SS05", "ES01", "PR04"}
# A method or a property may leave these to its class.
ONCE_PER_CLASS = {"EX01", "SA01"}
# Users are given these and never construct them, so their constructors are not described.
GIVEN = {"Analysis", "Grid", "Operator", "Tuning", "VectorOperator"}
GIVEN |= {"DataArrayAccessor", "DatasetAccessor", "DataTreeAccessor"}


class AsWritten(Validator):
    """Lets ``**options`` stand for the keywords that an accessor's signature spells out."""

    def __init__(self, obj_name: str) -> None:
        super().__init__(get_doc_object(resolve_name(obj_name)))

    @property
    def signature_parameters(self) -> tuple[str, ...]:
        is_spelled_out = hasattr(self.obj, "__signature__")
        if not (is_spelled_out and any(name.startswith("**") for name in self.doc_all_parameters)):
            return super().signature_parameters
        _, *names, options = inspect.signature(inspect.unwrap(self.obj)).parameters
        return (*names, f"**{options}")


def members(owner: type) -> Iterator[str]:
    """The public methods and properties, but for overrides that inherit their docstring."""
    for name, member in inspect.getmembers(owner):
        is_code = inspect.isroutine(member) or isinstance(member, property)
        if name.startswith("_") or not is_code or hasattr(Exception, name):
            continue
        if member.__doc__ or not inspect.getdoc(member):
            yield name


def public_names() -> Iterator[tuple[str, set[str]]]:
    """Each name, with the checks that it need not pass."""
    for module in (xdiffcov, xdiffcov.plot):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing):
                yield path, set()
            elif inspect.isclass(thing):
                is_given = name in GIVEN or issubclass(thing, Exception)
                yield path, {"PR01"} if is_given else set()
                yield from ((f"{path}.{member}", ONCE_PER_CLASS) for member in members(thing))


def main() -> int:
    names = dict(public_names())
    faults = [
        f"{name}: {code} {message}"
        for name, waived in names.items()
        for code, message in validate(name, AsWritten)["errors"]
        if code not in HOUSE_STYLE | waived
    ]
    print(*faults, f"{len(faults)} faults in the docstrings of {len(names)} names", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
