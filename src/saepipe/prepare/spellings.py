"""What users of R and Stata type, and how SQL spells it. This reads the text, where brackets still show."""

import re

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
_TOKEN = re.compile(r"[\w.]+|\*\*|\|\||&&|::|<<|>>|\S")
_BREAKS = {",", "case", "when", "then", "else", "end", "and", "or", "by"}
_COMPARING = {"=", "<", ">", "in", "is", "not", "between", "like", "ilike"}
LOGIC = "Join conditions with AND and OR, not with & and |, and negate them with NOT."
MISSING = "Test for a missing value with x IS NULL or x IS NOT NULL. The value itself is NULL."
_FUNCTIONS = {
    "ifelse if_else fifelse cond case_when recode": "Write CASE WHEN condition THEN a ELSE b END.",
    "cut irecode findinterval": "For classes, write CASE WHEN x <= 18 THEN 'a' WHEN x > 18 THEN 'b' END.",
    "inlist c": "Write x IN (1, 2, 3).",
    "inrange between": "Write x BETWEEN 1 AND 9.",
    "missing mi is.na is.null is.nan isna isnull complete.cases": MISSING,
    "pmin pmax rowmin rowmax": "For the smaller or larger of two, write least(a, b) or greatest(a, b).",
    "rowtotal rowsums rowmean rowmeans": "Add columns with a + b, and write coalesce(a, 0) to count missing as 0.",
    "int as.integer": "Write trunc(x) to cut off decimals, and CAST(x AS INTEGER) for text or true/false.",
    "real as.numeric as.double destring": "Write CAST(x AS DOUBLE).",
    "string strofreal as.character factor as.factor": "Write CAST(x AS VARCHAR) for text or a category.",
    "nchar ustrlen": "Write length(x).",
    "paste paste0 str_c": "Join texts with a || '-' || b.",
    "toupper tolower strupper strlower ustrupper ustrlower": "Write upper(x) or lower(x).",
    "trimws strtrim": "Write trim(x).",
    "usubstr str_sub": "Write substr(x, start, length).",
    "subinstr gsub sub": "Write replace(x, old, new), or regexp_replace(x, pattern, new, 'g').",
    "grepl regexm strmatch startswith": "Write regexp_matches(x, pattern), or x LIKE 'a%'.",
    "sprintf": "Write printf('%02d', x).",
    "log1p expm1": "Write ln(1 + x) or exp(x) - 1.",
    "logit qlogis invlogit plogis": "Write ln(p / (1 - p)) or 1 / (1 + exp(-x)).",
    "sd var scale std": "Write stddev(x) OVER () or variance(x) OVER ().",
    "total ave weighted.mean": "Write sum(x) OVER (PARTITION BY id), or avg in place of sum.",
    "cumsum": "Write sum(x) OVER (ROWS UNBOUNDED PRECEDING).",
    "n": "Write count(*) OVER (PARTITION BY id).",
    "mdy as.date": "Write make_date(year, month, day), or DATE '2020-12-31'.",
    "runif runiform rnorm rnormal sample": "For a reproducible draw, use hash() of an id.",
}
_SIGNS = {
    r"&|(?<!\|)\|(?!\|)|!(?!=)|~(?!=)|[<>=].*\|\|.*[<>=]": LOGIC,
    r"~=": "Write <> or != for 'not equal'.",
    r"=>|=<": "Write >= or <=.",
    r"%in%": "Write x IN (1, 2, 3).",
    r"%%": "Write % for the remainder.",
    r"%/%": "Write // for whole division.",
    r"(\^|%|!=|\*\*)-": "Put a space before the minus sign.",
    r"[<>=,]\s*\.[a-z]?(?![\w.])|\b(NA|NaN|na\.rm)\b": MISSING,
    r"\b_[nN]\b": "Write row_number() OVER () for _n, count(*) OVER () for _N, and lag(x) OVER () for x[_n-1].",
    r"\b(T|F)\b(?!\s*\()": "Write TRUE or FALSE.",
    r"\b_?pi\b(?!\s*\()": "Write pi().",
    r"\b\d+L\b": "Write whole numbers without L.",
    r"\d:\d": "Write x BETWEEN 1 AND 9.",
    r"(?i)\b(min|max)\s*\([^()]*,": _FUNCTIONS["pmin pmax rowmin rowmax"],
    r"(?i)\bround\s*\(.*,\s*\d*\.\d": "round() takes a number of decimals. For a unit, write round(x / unit) * unit.",
    r"(?i)\b(lag|lead|rank|row_number|ntile)\s*\((?!.*\bover\b)": "Add OVER (PARTITION BY id ORDER BY x).",
}


def _bare(text: str) -> str:
    """Without comments, and with nothing between quotes."""
    return re.sub(rf"({_QUOTED})|--.*|/\*[\s\S]*?\*/", lambda found: found[0][0] if found[1] else " ", text)


def hints(text: str) -> str:
    """For an expression that has failed: the spelling of all in it that is not SQL's."""
    bare = _bare(text)
    called = {name.lower() for name in re.findall(r"([\w.]+)\(", bare)}
    found = [hint for names, hint in _FUNCTIONS.items() if called & set(names.split())]
    return " ".join(dict.fromkeys(found + [hint for sign, hint in _SIGNS.items() if re.search(sign, bare)]))


def _stretches(tokens: list[str]) -> list[list[str]]:
    """The runs of operands and signs that no comma or keyword parts. A pair of brackets counts as an operand."""
    done: list[list[str]] = []
    running: list[list[str]] = [[]]
    for token in tokens:
        if token in ("(", "["):
            running[-1].append("()")
            running.append([])
        elif token in (")", "]") and len(running) > 1:
            done.append(running.pop())
        elif token in _BREAKS:
            done.append(running[-1])
            running[-1] = []
        else:
            running[-1].append(token)
    return done + running


def misreading(text: str) -> str | None:
    """Why SQL would group the expression otherwise than R and Stata do, if it would."""
    if re.search(r"[\w)]--[\w(]", re.sub(_QUOTED, "x", text)):
        return "Two minus signs begin a comment. Put a space between them."
    for tokens in _stretches(_TOKEN.findall(_bare(text).lower())):
        signs = set(tokens)
        if signs & {"&", "|"} and (signs & _COMPARING or signs >= {"&", "|"}):
            return LOGIC
        if "||" in signs and signs & _COMPARING and "'" not in signs and any(map(str.isdigit, signs)):
            return "|| joins texts, which are compared with text in 'single quotes'. Join conditions with OR."
        # One letter for each token: x for an operand or a part of one, and + for any other sign.
        letters = {"^": "^", "**": "^", "-": "-", "::": "x"} | dict.fromkeys(_COMPARING, "+")
        shape = "".join(letters.get(token, "x" if re.match(r"""[\w.("'`]""", token) else "+") for token in tokens)
        if re.search(r"\^-?x+\^", shape):
            return "Powers of powers need brackets. Write a^(b^c) or (a^b)^c."
        if re.search(r"(?<!x)-x+\^", shape):
            return "SQL takes -x^2 for (-x)^2. Write -(x^2), or (-x)^2."
    return None
