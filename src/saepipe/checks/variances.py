"""What a user should know about a survey's direct estimates and their design-based variances."""

from saepipe.checks.finding import Check

# Without domains or strata the list is empty.
_PLACES = "{% if domains %}{{ domains | named(30) }}{% else %}the whole sample{% endif %}"
_COUNT = "{% if domains %}{{ domains | counted('domain') }}{% else %}the whole sample{% endif %}"
_UNITS = "{{ 'clusters' if has_clusters else 'units' }}"
_LOST = "in which every row {{ 'has a missing value or weight 0' if is_inside else 'is outside the subpopulation' }}: "

LOST_DOMAINS = Check(
    "domains-without-rows",
    "caution",
    "Domains or groups of the file have no estimate, since none of their rows can be used",
    "There is no estimate for {{ domains | counted(\"'\" ~ level ~ \"' group\" if level else 'domain') }} "
    + _LOST
    + "{{ domains | named(30, details) }}.",
)
LOST_YEARS = Check(
    "years-without-rows",
    "caution",
    "Years of the file have no estimate, since none of their rows can be used",
    "There is no estimate for {{ years | counted('year') }} " + _LOST + "{{ years | listing(30) }}.",
)
UNDEFINED_OVERALL = Check(
    "undefined-overall",
    "note",
    "An indicator has no value for the whole sample",
    "{{ indicators | listing(12, false) }} is undefined in the whole sample.",
    merges=("indicators",),
)
NEGATIVE_VALUES = Check(
    "negative-survey-values",
    "caution",
    "Negative values enter gaps or measures of inequality",
    "{{ count | figure }} values are negative, which can take gaps and inequality measures out of their range.",
)
IDLE_OPTIONS = Check(
    "idle-variance-options",
    "note",
    "An option does not apply to the chosen method of variance",
    "{{ options | join(' and ') }} had no effect, since {% if not method %}there are no variances without var=True"
    "{% elif method == 'linearised' %}the variances are linearised"
    "{% else %}the variances come from replicate_weights{% endif %}.",
)
FILTERED_DESIGN = Check(
    "filtered-design",
    "caution",
    "A condition removed rows of a clustered sample before its variances were estimated",
    "'where' removed {{ rows | counted('row') }} of {{ table }}. Clusters that lost all their rows have left the "
    "design, which can make variances too small. Keep the rows, derive a true/false column, and name it in "
    "subpopulation.",
)
CLUSTER_IDS_RESTART = Check(
    "cluster-ids-restart",
    "caution",
    "Cluster ids seem to start again in each domain",
    "The ids in '{{ column }}' seem to start again in each domain, but rows with the same id and stratum count as one "
    "cluster, which distorts the variances. If they are different clusters, give each its own id, or name the domains "
    "in design if they were the strata.",
)
FIXED_LINE = Check(
    "line-taken-as-fixed",
    "caution",
    "Linearised variances leave out the sampling error of a line from a function",
    "Linearised variances take the line from the threshold function as fixed. To include its sampling error, use the "
    "rescaled bootstrap, or the indicator 'arpr' with the default line.",
)
JACKKNIFE_QUANTILES = Check(
    "jackknife-quantiles",
    "caution",
    "The variance of a quantile comes from a jackknife",
    "The jackknife is unreliable for quantiles, and so for {{ indicators | listing(12, false) }}.",
)
LONELY_STRATA = Check(
    "lonely-strata",
    "caution",
    "Strata of one cluster add no variance",
    "A stratum with one cluster adds no variance, so variances are too small. This concerns "
    "{% if domains %}{{ domains | counted('case') }}: {% endif %}" + _PLACES + ". Merge each with a similar stratum, "
    "or set lonely_psu: 'units' if the cluster was taken with certainty and its rows were sampled, 'certainty' if it "
    "has no sampling error, or 'adjust' for a cautious variance.",
)
ALL_CLUSTERS_TAKEN = Check(
    "all-clusters-taken",
    "caution",
    "By fpc some strata have all their clusters in the sample, and add no variance",
    "By fpc, every cluster of " + _PLACES + " was taken, so they add no variance. If their rows are a sample, make "
    "each such cluster a stratum and set lonely_psu to 'units'.",
)
BOOTSTRAP_LOSS = Check(
    "bootstrap-loses-variance",
    "caution",
    "The naive bootstrap is too small in strata of few clusters",
    "With so few " + _UNITS + " in a stratum, the '{{ boot_type }}' bootstrap loses up to {{ worst | figure('.0%') }} "
    "of the variance: about {{ overall | figure('.0%') }} for the whole sample"
    "{% if count %}, and over {{ limit | figure('.0%') }} in {{ count | counted('domain') }}{% endif %}. "
    "Set boot_type to 'rescaled', or var_method to 'linearised'.",
)
FAILED_REPLICATES = Check(
    "replicates-not-calibrated",
    "caution",
    "Some replicates could not be calibrated and were left out",
    "{{ failed | figure }} of {{ replicates | figure }} replicates could not be calibrated to the totals and were left "
    "out. Merge small categories of x_calib.",
)
SINGLE_CLUSTER = Check(
    "single-cluster",
    "note",
    "A domain with one sampled unit or cluster has no direct variance",
    "The variance is missing in " + _COUNT + " with only one sampled unit or cluster"
    "{% if domains %}: {{ domains | named }}{% endif %}.",
)
STRATA_WITHOUT_VARIANCE = Check(
    "strata-without-variance",
    "caution",
    "A domain has no direct variance, since none of its strata adds any",
    "The variance is missing in " + _COUNT + " whose strata add none"
    "{% if domains %}: {{ domains | named }}{% endif %}. See lonely_psu.",
)
FEW_CLUSTERS = Check(
    "few-clusters",
    "caution",
    "Direct variances rest on very few clusters or units",
    "{% if count %}In {{ count | counted('domain') }} the{% else %}The{% endif %} sample has fewer than {{ limit }} "
    + _UNITS
    + ". Variances there tend to be too small"
    "{% if ci_type != 't' %}, and intervals too short. Set ci_type to 't'{% endif %}.",
)
MOSTLY_LONE_CLUSTERS = Check(
    "mostly-lone-clusters",
    "caution",
    "Most of a domain lies in clusters that are alone in their strata",
    "Most of the weight of {% if domains %}{{ domains | named }}{% else %}the whole sample{% endif %} lies in clusters "
    "that are alone in their strata. The variance there leaves out the sampling within those, and can be far too "
    "small. If their rows are a sample, set lonely_psu to 'units'.",
)
ZERO_VARIANCE = Check(
    "zero-variance",
    "caution",
    "A direct variance is 0 because the domain's sample does not vary",
    "The variance of {{ indicators | listing(12, false) }} is 0 in {% if domains %}{{ domains | counted('domain') }} "
    "whose sample does not vary in this respect, such as {{ domains | named(3) }}"
    "{% else %}the whole sample, which does not vary in this respect{% endif %}. That does not mean certainty.",
)
