"""Which column holds what: by argument, or by the names that surveys use."""

import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from xfert.errors import FertError
from xfert.io.histories.records import Records

#: For each role, the names of DHS, then of NSFG, then plain ones. The first that is found counts.
WOMEN = {
    "born": "v011 cmbirth born woman_born mother_born dob woman_dob mother_dob date_of_birth",
    "interview": "v008 cmintvw interview interview_date date_of_interview doi",
    "entry": "entry entry_date",
    "exit": "exit exit_date",
    "weight": "v005 finalwgt weight sample_weight",
    "all_women_factor": "awfactt all_women_factor",
    "children": "v201 parity children_ever_born ceb",
    "cluster": "v021 v001 secu_r cluster psu",
    "stratum": "v022 v023 sest stratum strata",
    "id": "caseid id woman_id mother_id woman mother",
}
BIRTHS = {
    "child_born": "b3 datend child_born child_dob birth_date date birth born dob",
    "babies": "nbrnaliv babies",
    "outcome": "outcome",
    "id": "caseid mother_id woman_id mother woman id",
}
#: DHS's grouping columns, and the all-women factor that goes with each.
OWN_FACTORS = {"v025": "awfactu", "v024": "awfactr", "v106": "awfacte", "v190": "awfactw"}

_CHILD = re.compile(r"(b3_|(child_born|child_dob|birth_date|birth|child)_?)\d{1,2}")
_DHS = re.compile(r"v\d{3}[a-z]?|awfact[a-z]|caseid")
_ALWAYS_KEPT = ("v000", "v007", "v020", *OWN_FACTORS, *OWN_FACTORS.values())
#: A file with more other columns than this keeps only those asked for.
_MOST_KEPT = 100


@dataclass(frozen=True)
class Layout:
    """Where everything is. `dated` are columns of `table` if there is one, or else of `women`."""

    women: Records
    roles: dict[str, int]
    dated: list[int]
    table: Records | None
    table_roles: dict[str, int]

    @property
    def births(self) -> Records:
        return self.women if self.table is None else self.table


def key(name: object) -> str:
    """A name without the letter case, spaces and marks that vary between exports."""
    return re.sub(r"[\W_]+", "_", str(name).casefold()).strip("_")


def locate(records: Records, name: object, argument: str | None = None) -> int | None:
    """The position of a column. It must exist if an `argument` named it."""
    found = [j for j, own in enumerate(records.names) if own == name]
    found = found or [j for j, own in enumerate(records.names) if key(own) == key(name)]
    if len(found) > 1:
        raise FertError(f"{records.name} has {len(found)} columns named {name!r}. Keep one.")
    if argument and not found:
        raise FertError(f"{argument}={name!r} is not a column. {_listed(records)}")
    return found[0] if found else None


def find_roles(
    records: Records, known: Mapping[str, str], given: Mapping[str, object]
) -> dict[str, int]:
    """The column of each role that has one. A role given as False has none."""
    roles = {}
    for role, name in given.items():
        if name is not None and name is not False:
            roles[role] = locate(records, name, role)
    for role, names in known.items():
        if given.get(role) is None:
            found = (locate(records, name) for name in names.split())
            roles[role] = next(
                (j for j in found if j is not None and j not in roles.values()), None
            )
    return {role: j for role, j in roles.items() if j is not None}


def require(records: Records, roles: Mapping[str, int], role: str, meaning: str) -> int:
    """The column of a role that cannot be done without."""
    if role not in roles:
        raise FertError(
            f"No column of {meaning} was found. Name it with {role}=. {_listed(records)}"
        )
    return roles[role]


def child_columns(records: Records, given: str | Sequence[str] | None) -> list[int]:
    """The columns of a woman's births: a list of names, a pattern such as "b3_*", or a prefix."""
    keys = [key(name) for name in records.names]
    if given is None:
        found = [j for j, name in enumerate(keys) if _CHILD.fullmatch(name)]
        found = [j for j in found if keys[j].startswith("b3_")] or found
    elif isinstance(given, str):
        numbered = re.compile(re.escape(key(given)) + r"_?\d*")
        found = [
            j
            for j, name in enumerate(records.names)
            if fnmatch.fnmatchcase(name.casefold(), given.casefold()) or numbered.fullmatch(keys[j])
        ]
    else:
        names = given if isinstance(given, Iterable) else [given]
        found = [j for name in names if (j := locate(records, name, "child_born")) is not None]
    if not found and {"b3", "bidx", "datend"} & set(keys):
        raise FertError(
            f"{records.name} has one row a birth, so it holds mothers only, and rates from it "
            "would be too high. Read the table of all women, and pass this one as births=."
        )
    if not found:
        raise FertError(
            "No columns of children's dates of birth were found. Name them with child_born=, as a "
            f"list or a pattern such as 'kid*', or pass a table as births=. {_listed(records)}"
        )
    if len({keys[j] for j in found}) < len(found):
        raise FertError(f"{records.name} has a column of births twice. Keep one of them.")
    return found


def other_columns(records: Records, used: set[int], wanted: Sequence[str] | None) -> list[int]:
    """The columns that are kept to group by."""
    others = [j for j, name in enumerate(records.names) if j not in used and key(name)]
    if wanted is None and len(others) <= _MOST_KEPT:
        return others
    names = [wanted] if isinstance(wanted, str) else wanted or ()
    asked = {locate(records, name, "columns") for name in names}
    return [j for j in others if j in asked or key(records.names[j]) in _ALWAYS_KEPT]


def variable_name(name: str) -> str:
    """A column's name as a variable. DHS's are in lower case, and NetCDF can hold them all."""
    if _DHS.fullmatch(name.lower()):
        return name.lower()
    return name if re.fullmatch(r"\w[\w .()-]*", name) else key(name)


def _listed(records: Records) -> str:
    more = ", ..." if len(records.names) > 30 else ""
    return f"{records.name} has: {', '.join(name[:40] for name in records.names[:30])}{more}."
