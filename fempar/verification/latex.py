"""Any text as ASCII that pdfLaTeX sets without a package."""

import re
import unicodedata
from itertools import groupby


def _commands(characters: str, names: str) -> dict[str, str]:
    return {character: "\\" + name for character, name in zip(characters, names.split(), strict=True)}


_TEXT = (
    {character: "\\" + character for character in "&%$#_{}"}
    # Braces keep the line break before a label from taking [ or * as its option.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        character: command + "{}"
        for character, command in _commands(
            "\\~^<>|ßæÆœŒøØłŁıȷ§¶†‡…£©®™•¡¿",
            "textbackslash textasciitilde textasciicircum textless textgreater textbar ss ae AE oe OE o O "
            "l L i j S P dag ddag dots pounds copyright textregistered texttrademark textbullet "
            "textexclamdown textquestiondown",
        ).items()
    }
    | {"‐": "-", "‑": "-", "‒": "--", "–": "--", "—": "---", "―": "---", "⁄": "/"}
    | {"‘": "`", "’": "'", "‚": ",", "“": "``", "”": "''", "„": ",,", "«": "``", "»": "''"}
    # The default fonts lack these letters, so they get their usual transcriptions.
    | dict(zip("đĐðÐþÞħĦ€", ["d", "D", "d", "D", "th", "Th", "h", "H", "EUR"], strict=True))
)
_MATH = (
    _commands(
        "αβγδεϵζηθϑικϰλμνξπϖρϱσςτυφϕχψωΓΔ∆ΘϴΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa kappa lambda mu nu xi "
        "pi varpi rho varrho sigma varsigma tau upsilon varphi phi chi psi omega Gamma Delta Delta Theta "
        "Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    )
    | {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
    | {double: rf"\mathbf{{{latin}}}" for double, latin in zip("ℕℤℚℝℂ", "NZQRC", strict=True)}
    | _commands(
        "∞≤⩽≥⩾≠≈≃≅∼≡∝≪≫±∓×÷·⋅∘∗⋆⊗⊕→←↔↑↓⇒⇐⇔↦∂∇∫∑∏√∈∉⊂⊆⊃∪∩∅∀∃¬∧∨⊥∥‖∣⟨⟩⌊⌋⌈⌉ℓℏℜℑ⋯",
        "infty leq leq geq geq neq approx simeq cong sim equiv propto ll gg pm mp times div cdot cdot circ "
        "ast star otimes oplus rightarrow leftarrow leftrightarrow uparrow downarrow Rightarrow Leftarrow "
        "Leftrightarrow mapsto partial nabla int sum prod surd in notin subset subseteq supset cup cap "
        "emptyset forall exists neg wedge vee perp parallel Vert mid langle rangle lfloor rfloor lceil rceil "
        "ell hbar Re Im cdots",
    )
    | {"ο": "o", "−": "-", "°": r"{}^\circ", "′": "{}'", "″": "{}''"}
    | {"≲": r"\stackrel{<}{\sim}", "≳": r"\stackrel{>}{\sim}"}
)
_ABOVE = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c"
_TEXT_ACCENTS = _commands(_ABOVE + "\u030a\u030b\u0323\u0326\u0327\u0328", "` ' ^ ~ = u . \" v r H d c c c")
_MATH_ACCENTS = _commands(_ABOVE + "\u0305\u20d7", "grave acute hat tilde bar breve dot ddot check bar vec")
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def escaped(text: str) -> str:
    """Return LaTeX that shows the text. A character that its fonts lack shows as its code, as in [U+4E2D]."""
    parts = []
    for script, group in groupby(unicodedata.normalize("NFC", text), _script):
        run = "".join(group)
        if script:
            # The box keeps letters upright, and lets a script hold whatever other text may.
            inner = escaped(unicodedata.normalize("NFKC", run))
            parts.append(rf"${{}}{script}{{\mbox{{\scriptsize {inner}}}}}$")
        else:
            parts += map(_letter, re.findall(r".[\u0300-\u036f\u20d0-\u20ff]*", run, re.DOTALL))
    return "".join(parts)


def _script(character: str) -> str:
    """Return ^ for a superscript, _ for a subscript, and else nothing."""
    return "" if character in _TEXT else _SCRIPTS.get(unicodedata.decomposition(character).split(" ")[0], "")


def _letter(cluster: str) -> str:
    """Set one character with its accents."""
    base, *marks = list(cluster if cluster[0] in _MATH else unicodedata.normalize("NFD", cluster))
    if base in _MATH or (base.isascii() and base.isalpha() and set(marks) - _TEXT_ACCENTS.keys()):
        return f"${{{_accented(_MATH.get(base, base), marks, _MATH_ACCENTS)}}}$"
    if base in _TEXT or " " <= base <= "~":
        dotless = "\\" + base if base in "ij" and set(marks) & set(_ABOVE) else base
        return _accented(_TEXT.get(base, dotless), marks, _TEXT_ACCENTS)
    if (plain := unicodedata.normalize("NFKC", base)) != base:  # ligatures, fractions, styled letters
        return escaped(plain + "".join(marks))
    return "" if unicodedata.category(base) in ("Cc", "Cf") else "".join(map(_code, cluster))


def _accented(letter: str, marks: list[str], accents: dict[str, str]) -> str:
    for mark in marks:
        letter = f"{accents[mark]}{{{letter}}}" if mark in accents else letter + rf"\mbox{{{_code(mark)}}}"
    return letter


def _code(character: str) -> str:
    return f"{{[}}U+{ord(character):04X}{{]}}"
