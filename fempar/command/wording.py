"""Let the library's messages name flags, where they advise Python arguments."""

import re

# Only advice is matched, never a bare word, which could be the name of a region.
_FLAGS = [
    (r"contact=\{\(.a., .b.\): (fempar\.)?Contact\([^)]*\)\}", "--contact A,B=CONDUCTANCE"),
    (r"contact=fempar\.Contact\(\) in the Problem", "--contact tie"),
    (r"with a conductance if there is one", "or --contact CONDUCTANCE"),
    (r"where contact= joins", "where --contact joins"),
    (r"A lone Contact\b", "--contact without names"),
    (r"Contact\(gap=([^)]+)\)", r"--contact-gap \1"),
    (r"Contact: gap must", "--contact-gap must"),
    (r"pass gap=", "pass --contact-gap "),
    (r"periodic=\[\(.a., .b.\)\]", "--periodic A,B"),
    (r"(you (?:join|pair them)) in the problem, as", r"\1 with"),
    (r"Use kelvin, or pass absolute_zero=-273.15 for °C", "Check the values, and --kelvin or --celsius"),
    (r'symmetry="(\w+)"', r"--symmetry \1"),
    (r"; scale=(?=\d)", "; --scale "),
    (r"^(contact|periodic|cut): ", r"--\1: "),
    (r"^(scale|degree) must", r"--\1 must"),
    (r"^cut shows", "--cut shows"),
    (r"(?<=Leave it out), or use plot_line for the values along a line", ""),
    (r"with fempar\.describe_mesh", "by giving the file alone"),
    (
        r"a Dirichlet, Convection or Radiation condition to boundary, or a reaction",
        "--temperature, --convection or --radiation",
    ),
    (r"with fempar\.solve\b", "with --time"),
    (r"fempar\.adapt\b|^adapt(?= has| could)", "--adapt"),
    (r"^rtol must", "--adapt must"),
    (r"\brtol = (?=\d)", "--adapt "),
    (r"(?<=[Ll]oosen )rtol", "--adapt"),
    (r"max_unknowns( =|(?= must))", "--max-unknowns"),
    (r"give the problem degree=2", "use --degree 2"),
]


def with_flags(message: object) -> str:
    """Reword a message for the command line."""
    text = str(message)
    for advice, flag in _FLAGS:
        text = re.sub(advice, flag, text)
    return text
