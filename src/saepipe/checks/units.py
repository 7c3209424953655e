"""What is doubtful in a survey beside a census. None of it needs a fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from saepipe._arrays import Array
from saepipe.checks import designs
from saepipe.checks.finding import Check, Finding

FEW_VALUES = 7
FEW_DOMAINS = 10
MANY_ZEROS = 0.1
MANY_ROWS = 1000  # in a domain; then it matters little whether a row is one unit or several
STRAY = 10  # times as far from the median as the next value
LARGEST_HOUSEHOLDS = 10, 100  # a mean and a maximum that sizes of households do not reach
TAIL_VALUES = 1000  # the different values that are counted at each end of a census's column

TWO_VALUES = Check(
    "response-two-values",
    "serious",
    "A yes-or-no response is modelled as if it were continuous",
    "'{{ response }}' has only two values, but is modelled as if it were continuous, so its estimates can be far "
    "off. Code it as 0 and 1, and use ebp with family 'binomial'.",
)
RESPONSE_IN_CLASSES = Check(
    "response-few-values",
    "caution",
    "The response has only a few different values",
    "'{{ response }}' has only {{ count }} different values{% if keeps_values %}. If they are classes of income, the "
    "indicators are those of the classes' codes, not of incomes.{% else %}, but is modelled as if it were continuous. "
    "Trust only its mean. For the share above a value, make a 0/1 column and use ebp with family 'binomial'."
    "{% endif %}",
)
RESPONSE_ZEROS = Check(
    "response-many-zeros",
    "caution",
    "Over a tenth of flex's response is 0",
    "{{ percent }}% of '{{ response }}' is 0. flex keeps that share, but takes domains with more zeros to have lower "
    "values otherwise too. Where that is not so, intervals of the mean and quantiles are too short.",
)
STRAY_RESPONSE = Check(
    "response-stray-value",
    "caution",
    "One value of the response is far beyond all others",
    "'{{ response }}' in row {{ row | figure }} of the survey is over {{ times }} times as far from the median as any "
    "other. It counts for little, but check that it is no error or missing-value code.",
)
DERIVED_RESPONSE = Check(
    "response-is-expression",
    "caution",
    "The response is an expression such as a log, and the indicators are on its scale",
    "The indicators are those of {{ response }} itself. To model a log but estimate the original values, "
    "{% if scale == 'option' %}name the plain column and set transformation to 'log'"
    "{% elif scale == 'found' %}name the plain column: this model finds the scale itself"
    "{% else %}use ebp with the plain column and transformation 'log'{% endif %}.",
)
FEW_SAMPLED_DOMAINS = Check(
    "few-sampled-domains",
    "caution",
    "The survey reaches too few domains to tell how they differ",
    "The survey reaches only {{ count | counted('domain') }}, which tell little of how domains differ. "
    "The intervals, above all of unsampled domains, rest partly on the priors.",
)
CLUSTERS_AS_DOMAINS = Check(
    "clusters-confounded",
    "caution",
    "No domain has two sampled clusters, so a model cannot tell their effects apart",
    "No domain has two sampled clusters, so their effects cannot be told from the domains'. Each sampled "
    "domain is taken to be like its one cluster, and its intervals are too short. Use larger domains.",
)
TOO_FEW_DRAWS = Check(
    "too-few-draws",
    "caution",
    "There are too few draws for intervals at the chosen alpha",
    "{{ draws }} draws are too few for intervals at alpha {{ alpha | figure('g') }}, which are therefore too "
    "short. Ask for at least {{ needed }}, and better ten times as many.",
)
DOMAINS_EMPTIED = Check(
    "unit-domains-emptied",
    "caution",
    "All rows of a domain were dropped from the survey or the census",
    "No row of {{ table }} is left in {{ domains | named }}, so these domains "
    "{% if is_census %}get no estimate{% else %}count as unsampled{% endif %}.",
)
DOMAINS_NOT_IN_CENSUS = Check(
    "domains-not-in-census",
    "caution",
    "The census or the table of means lacks some sampled domains",
    "{% set hints = [] %}{% for near in details %}"
    """{% set _ = hints.append(near and "perhaps '" ~ near ~ "'") %}{% endfor %}"""
    "The {% if of_means %}table of means{% else %}census{% endif %} lacks {{ domains | counted('sampled domain') }}: "
    "{{ domains | named(12, hints) }}. Their units are used in the fit, but they get no estimate.",
)
GROUPS_CODED_APART = Check(
    "groups-coded-apart",
    "caution",
    "A level's column has no label in common between the survey and the census",
    "Column '{{ column }}' has {{ domains | named(3) }} in the survey but none of these in the census, so its groups' "
    "own sample sizes are not known. Code it alike in both.",
)
CLUSTERS_NOT_IN_CENSUS = Check(
    "clusters-not-in-census",
    "caution",
    "Some sampled clusters are not found in their domain of the census",
    "{{ domains | length | figure }} of the survey's {{ total | figure }} clusters are not in the same domain of the "
    "census: {{ domains | named }}. Their effects could not be carried over. Check that pop_cluster has the same ids.",
)
CATEGORIES_NOT_IN_CENSUS = Check(
    "categories-not-in-census",
    "caution",
    "A covariate has categories in the survey that the census lacks",
    "Column '{{ column }}' has {{ categories | listing }} in the survey but not in the census. Check the coding.",
)
CATEGORIES_NOT_IN_SURVEY = Check(
    "categories-not-in-survey",
    "caution",
    "A table of means has shares of categories that the survey lacks",
    "In {{ table }}, {{ percent | figure('.1f') }}% of the average domain is in none of the survey's categories of "
    "'{{ column }}', and is predicted as '{{ first }}'. Check the coding, or merge categories in both tables.",
)
CENSUS_MISSING_CODE = Check(
    "census-missing-code",
    "serious",
    "A covariate of the census or of the table of means holds a usual code for 'missing'",
    "In the {% if of_means %}table of means{% else %}census{% endif %} ({{ table }}), '{{ column }}' is "
    "{{ codes | listing(quote=False) }} in {{ rows | counted('row') }}, far from its "
    "other values. That looks like a code for 'missing', but counts as a number. If it is one, list "
    "{% if codes | length == 1 %}it{% else %}them{% endif %} in the table's na_values.",
)
STRAY_LINE_COLUMN = Check(
    "census-lines-out-of-range",
    "serious",
    "The census's poverty lines are all below, or all above, the survey's values",
    "The poverty lines in '{{ column }}', {{ lowest | figure(',.6g') }} to {{ highest | figure(',.6g') }}, are "
    "{% if is_below %}below{% else %}above{% endif %} all of the survey's values. Check that they are in the same "
    "unit.",
)
CENSUS_OF_COUNTS = Check(
    "census-of-counts",
    "caution",
    "A census row seems to stand for many households",
    "pop_weights '{{ column }}' averages {{ mean | figure(',.1f') }}, so a census row seems to stand for many "
    "households. Each row is simulated as one household with one value, which understates inequality and overstates "
    "the MSEs. Repeat each row as often as it counts, and keep pop_weights for sizes of households.",
)
CENSUS_SMALLER = Check(
    "census-smaller-than-survey",
    "serious",
    "The census has fewer units than the survey in some domains",
    "{% set sizes = [] %}{% for pair in details %}"
    "{% set _ = sizes.append(pair and (pair[0] | figure) ~ ' against ' ~ (pair[1] | figure)) %}{% endfor %}"
    "The census has fewer units than the survey in {{ domains | counted('domain') }}: {{ domains | named(6, sizes) }}. "
    "It must list the whole population. Check that the two tables are not swapped or cut short; for a table of domain "
    "means, use eblup.",
)
CANDIDATES_DIFFER = Check(
    "candidates-differ",
    "note",
    "Candidate terms that differ between the survey and the census were left out of the selection",
    "These candidates differ between the survey and the census, and were left out: {{ terms | listing(200) }}. "
    "Check their coding, or list them in keep."
    "{% if not weighted %} If the survey oversamples by design, give its weights.{% endif %}",
)
CANDIDATES_UNUSABLE = Check(
    "candidates-unusable",
    "note",
    "Candidate terms that a table cannot supply were left out of the selection",
    "{% for each in candidates %}The candidate {{ each.term }} was left out. "
    "{% if each.holds is defined %}It holds {{ each.holds }}."
    "{% elif each.gaps is defined %}It has {{ each.gaps | figure }} missing values in {{ each.table }}."
    "{% else %}{{ each.error }}{% endif %}{% if not loop.last %} {% endif %}{% endfor %}",
    merges=("candidates",),
)
NOTHING_SELECTED = Check(
    "no-candidate-selected",
    "caution",
    "The selection left a unit-level model without covariates",
    "No candidate was selected, so the model has no covariate. Look for better ones.",
)


def rounded(value: float, digits: int) -> float:
    """To the significant digits that a text shows."""
    return float(f"{value:.{digits}g}")


class Tails:
    """The lowest and highest values of a column that comes in batches, with their counts. Codes lie among them."""

    def __init__(self) -> None:
        self.values, self.counts = np.empty(0), np.empty(0)

    def add(self, values: Array) -> "Tails":
        if len(self.values) == 2 * TAIL_VALUES:
            values = values[(values <= self.values[TAIL_VALUES - 1]) | (values >= self.values[TAIL_VALUES])]
        distinct, counts = np.unique(values, return_counts=True)
        distinct, places = np.unique(np.append(self.values, distinct), return_inverse=True)
        counts, middle = np.bincount(places, np.append(self.counts, counts)), slice(TAIL_VALUES, -TAIL_VALUES)
        self.values, self.counts = np.delete(distinct, middle), np.delete(counts, middle)
        return self

    def count(self, codes: Sequence[str]) -> int:
        """The rows that hold them. Single precision rounds long codes, and vast ones are shown with three digits."""
        matches = [np.isclose(self.values, float(code), 1e-2 if "e" in code else 1e-7, 0) for code in codes]
        return int(self.counts[np.any(matches, axis=0)].sum())


def census_codes(tails: Tails, column: str, table: str, of_means: bool = False) -> list[Finding]:
    thinning = max(tails.counts.sum() / 200_000, 1)  # keeps the shape, in little memory
    findings = []
    for found in designs.missing_codes(np.repeat(tails.values, np.ceil(tails.counts / thinning).astype(int)), column):
        if found.code == designs.MISSING_CODE.code:
            codes = found.fields["codes"]
            rows = tails.count(codes)
            findings.append(CENSUS_MISSING_CODE(table=table, of_means=of_means, column=column, codes=codes, rows=rows))
    return findings


def without_real_values(findings: Sequence[Finding], census: Mapping[str, Tails], fraction: float) -> list[Finding]:
    """An age of 98 may stand apart in a sample, but it is no code if the census has it as often, among its neighbours.

    `fraction` is the survey's size over the census's.
    """
    coded = {each.fields["column"] for each in findings if each.code == CENSUS_MISSING_CODE.code}

    def is_real(finding: Finding) -> bool:
        fields = finding.fields
        if finding.code != designs.MISSING_CODE.code or fields["column"] not in census.keys() - coded:
            return False
        expected = fraction * census[fields["column"]].count(fields["codes"])
        return expected > 0 and fields["rows"] <= 3 + 3 * expected

    return [each for each in findings if not is_real(each)]


def coded_columns(findings: Sequence[Finding]) -> list[str]:
    """Those in which codes for "missing" were found."""
    codes = designs.MISSING_CODE.code, CENSUS_MISSING_CODE.code
    return [each.fields["column"] for each in findings if each.code in codes]


def few_values(y: Array, response: str, keeps_values: bool = False) -> list[Finding]:
    """`keeps_values`: the model predicts the values that it saw, as flex does."""
    count = len(np.unique(y))
    if count == 2:
        return [TWO_VALUES(response=response)]
    if count <= FEW_VALUES and len(y) > 5 * count:
        return [RESPONSE_IN_CLASSES(response=response, count=count, keeps_values=keeps_values)]
    return []


def flex_response(y: Array, response: str, row_numbers: Array) -> list[Finding]:
    findings = few_values(y, response, keeps_values=True)
    if not findings and (share := np.mean(y == 0)) > MANY_ZEROS:
        findings.append(RESPONSE_ZEROS(response=response, percent=round(100 * share)))
    distances = np.abs(y - np.median(y))
    second, first = np.argsort(distances)[-2:]
    if distances[first] > STRAY * distances[second]:
        findings.append(STRAY_RESPONSE(response=response, row=row_numbers[first], times=STRAY))
    return findings


def flex_sizes(n_domains: int, n_clusters: int | None, draws: int, alpha: float) -> list[Finding]:
    findings = []
    if n_domains < FEW_DOMAINS:
        findings.append(FEW_SAMPLED_DOMAINS(count=n_domains))
    if n_clusters == n_domains:
        findings.append(CLUSTERS_AS_DOMAINS())
    if (draws + 1) * alpha < 2:
        findings.append(TOO_FEW_DRAWS(draws=draws, alpha=alpha, needed=int(np.ceil(2 / alpha - 1))))
    return findings


def stray_line_columns(ranges: Mapping[str, tuple[float, float]], y: Array) -> list[Finding]:
    """Lines that no value reaches, or that all pass, are usually in another unit than the values."""
    return [
        STRAY_LINE_COLUMN(column=column, lowest=rounded(low, 6), highest=rounded(high, 6), is_below=high <= y.min())
        for column, (low, high) in ranges.items()
        if high <= y.min() or low > y.max()
    ]


def census_of_counts(
    column: str, sizes: Array, populations: Array, squared: Array, all_distinct: bool
) -> list[Finding]:
    """`all_distinct`: no two rows of a domain are alike, although many in the survey are."""
    mean = populations.sum() / sizes.sum()
    typical_largest = (squared / populations).max()
    counts_units = (
        mean > LARGEST_HOUSEHOLDS[0] or typical_largest > LARGEST_HOUSEHOLDS[1] or (all_distinct and mean > 1.5)
    )
    effective_sizes = populations**2 / squared
    if not counts_units or np.median(effective_sizes) >= MANY_ROWS:
        return []
    return [CENSUS_OF_COUNTS(column=column, mean=round(mean, 1))]


def census_smaller(domains: Sequence[str], n_sample: Array, n_census: Array) -> list[Finding]:
    if not len(short := np.flatnonzero(n_census < n_sample)):
        return []
    sizes = np.column_stack([n_census, n_sample])[short].astype(int)
    return [CENSUS_SMALLER(domains=[domains[at] for at in short.tolist()], details=sizes)]
