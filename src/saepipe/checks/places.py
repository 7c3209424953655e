"""What is doubtful in domains' ids, in polygons and in neighbours."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks.finding import Check, Finding

# Parts of wordings. Here `details` has the id that each may be a misspelling of, and `hints` puts it into words.
_HINTS = (
    "{% set hints = [] %}{% for near in details %}"
    """{% set _ = hints.append(near and "perhaps '" ~ near ~ "'") %}{% endfor %}"""
)
_MAPS = "The maps{% if level %} by {{ level }}{% endif %}"
_BLANK = _MAPS + " have {{ domains | counted('polygon') }} without an estimate: {{ domains | named(30) }}."

TWIN_IDS = Check(
    "ids-spelt-differently",
    "caution",
    "Ids of one table differ only in leading zeros, letter case or spaces",
    # `details` numbers the groups of like ids.
    "In {{ where }}, {% if none in domains or details[-1] > 3 %}{{ domains | named(8) }}{% else %}"
    "{% for id in domains %}{% if not loop.first %}"
    "{% if details[loop.index0] == details[loop.index0 - 1] %} and {% else %}, {% endif %}{% endif %}"
    "'{{ id }}'{% endfor %}{% endif %} differ only in spelling but count as separate domains. "
    "If they are the same, spell them alike.",
)
NA_AS_ID = Check(
    "na-as-id",
    "caution",
    "The text NA stands among numeric ids",
    "In {{ where }}, 'NA' counts as a domain among numeric ids. If it means missing, list it in na_values.",
)
LOOSE_MATCH = Check(
    "ids-matched-loosely",
    "note",
    "Ids of two tables were matched in spite of leading zeros, letter case or spaces",
    "{{ count | counted('domain id') }} in {{ where }} matched those in {{ known_where }} only when leading zeros, "
    "letter case, spaces or Unicode form were ignored"
    "{% if none not in domains %}, for example {{ domains[:1] | named }} with {{ domains[1:] | named }}{% endif %}.",
)
NUMBERS_RESTART = Check(
    "domain-numbers-restart",
    "serious",
    "Domains are numbered within larger areas, so different ones were pooled",
    "The numbers in '{{ column }}' start again in each '{{ level }}', so {{ areas | figure }} areas seem to be pooled "
    "into {{ count | counted('domain') }}. If they are numbered within '{{ level }}', write [{{ level }}, "
    "{{ column }}] for the domains of every analysis, and likewise for the shapes.",
)
ID_COLUMNS_ORDER = Check(
    "id-columns-order",
    "caution",
    "More ids match if their columns are taken in another order",
    "With {{ key }} [{{ columns | join(', ') }}], {{ matched | figure }} of the {{ count | figure }} domains of "
    "{{ known_where }} find a match, but {{ most | figure }} do in the order [{{ better | join(', ') }}]. Write the "
    "columns in the same order everywhere, or domains are taken for each other.",
)

SHARED_POLYGON_IDS = Check(
    "polygons-share-id",
    "caution",
    "Polygons with different names have one id, and were joined",
    "Polygons with different names share {{ count | counted('id') }} in the shapes' '{{ column }}' and were joined"
    "{% if details[0] %}: {{ domains | named }} is {{ details[0] | listing(3) }}{% endif %}. If districts are numbered "
    "within regions, write [region, district], with your columns' names, for the shapes and every analysis.",
)
SHAPES_LEFT_OUT = Check(
    "shapes-left-out",
    "note",
    "Shapes without an id or without an area were left out",
    "{{ count | counted('shape') }} had no polygon or no id and were left out."
    "{% if domains %} Nothing with an area remains of {{ domains | named }}.{% endif %}",
)
SHAPES_NOT_IN_DEGREES = Check(
    "shapes-not-in-degrees",
    "caution",
    "Shapes claim to be in degrees, and are not",
    "The shapes claim to be in degrees, but their coordinates are too large for that. They were taken as metres on a "
    "plane. Save them with their projection, as a GeoPackage does.",
)
LAYERS_UNREAD = Check(
    "shape-layers-unread",
    "caution",
    "The shapes have several layers, and none was chosen",
    "Of the shapes {{ layers | listing }}, only {{ read | listing }} were read. The option layer picks another.",
)
SHAPES_ENCODING = Check(
    "shapes-encoding",
    "note",
    "A shapefile that names no encoding and is not UTF-8 was read as Latin-1",
    "{{ files | listing }}: the text is not UTF-8, and was read as Latin-1. If ids or names look wrong, write the "
    "encoding, such as 1250, into a .cpg file of the same name.",
    merges=("files",),
)
SHAPE_IDS_AS_DATES = Check(
    "shape-ids-as-dates",
    "caution",
    "The shapes' ids were read as dates or times",
    "The shapes' {{ columns | listing }} was read as dates or times, which changes how the ids are written. Save the "
    "shapes as GeoJSON or as a GeoPackage, with the ids as text.",
)

ISLANDS = Check(
    "islands",
    "caution",
    "Polygons touch no other, and have no neighbours",
    "The shapes have {{ domains | counted('island') }}: {{ domains | named }}. They have no neighbours; "
    "islands='nearest' links them.",
)
ISLANDS_LINKED = Check(
    "islands-linked",
    "note",
    "Islands were linked to their nearest domain",
    "These islands were linked to their nearest domain: {{ domains | named }}.",
)
SLIVERS_CLOSED = Check(
    "border-slivers-closed",
    "note",
    "Polygons whose borders miss each other by a sliver were taken as neighbours",
    "Gaps of up to {{ metres | figure('g') }} m lie between {{ count | counted('pair') }} of polygons, which were "
    "taken as neighbours: {{ domains | named(6) }}. In neighbours, snap=0 links only those that touch.",
)
BORDER_GAPS = Check(
    "border-gaps",
    "caution",
    "Borders run side by side without touching, so their domains are no neighbours",
    "The borders of {{ count | counted('pair') }} of polygons run side by side with a gap of up to "
    "{{ metres | figure(',g') }} m, so they are no neighbours: {{ domains | named(6) }}. If they should be, mend the "
    "shapes, or take cor_matrix from saepipe.neighbours with snap={{ metres | figure('g') }}.",
)
POLYGONS_OVERLAP = Check(
    "polygons-overlap",
    "caution",
    "Polygons cover much of each other",
    "The shapes have {{ count | counted('pair') }} of polygons that overlap by over a fifth of the smaller one, and "
    "count as neighbours: {{ domains | named(6) }}. Check that the shapes are of one level and one year.",
)
MAP_IN_PARTS = Check(
    "map-in-parts",
    "caution",
    "The polygons fall into parts that do not touch",
    "The shapes fall into {{ sizes | length }} separate parts, of {{ sizes | listing(6, false) }} domains, with no "
    "link between them. The smallest has {{ domains | named(6) }}. Unless water parts them, look for gaps between the "
    "borders: in neighbours, snap closes them.",
)
LINKS_IN_PARTS = Check(
    "neighbours-in-parts",
    "note",
    "The neighbours fall into groups with no link between them",
    "cor_matrix falls into {{ sizes | length }} separate parts, of {{ sizes | listing(6, false) }} domains, with no "
    "link between them. The smallest has {{ domains | named(6) }}.",
)
MATRIX_WITHOUT_IDS = Check(
    "neighbours-without-ids",
    "caution",
    "A matrix of neighbours has no ids, and was paired with the data by position",
    "cor_matrix has no ids, so its rows and columns were taken in the order in which the domains first appear in the "
    "data. If the data were sorted or merged since it was made, the neighbours are wrong. Give it as a table with the "
    "ids as its index and columns.",
)
LINKS_FROM_ZERO = Check(
    "neighbours-numbered-from-zero",
    "serious",
    "The neighbours are numbered from 0, and the domains from 1",
    "cor_matrix numbers its {{ count | figure }} domains from 0 and the data from 1, so its ids seem to be positions, "
    "and each domain got the neighbours of another. Label it with the data's ids.",
)
LINKS_BOTH_WAYS = Check(
    "links-taken-both-ways",
    "note",
    "Each pair of neighbours was listed once, and taken in both directions",
    "cor_matrix lists each pair of neighbours once, so every link was taken in both directions.",
)
ONE_WAY_LINKS = Check(
    "one-way-links",
    "caution",
    "Some links between neighbours lack their reverse",
    "cor_matrix has {{ count | counted('link') }} in one direction only"
    "{% if none not in domains %}, such as from {{ domains[:1] | named }} to {{ domains[1:] | named }}{% endif %}. "
    "They were used as they are. If they are shared borders, add the other direction.",
)
LINKS_LEFT_OUT = Check(
    "neighbours-not-in-data",
    "caution",
    "The neighbours include domains that the data lack",
    _HINTS + "cor_matrix has {{ domains | counted('domain') }} that the data lack, and their links were left out: "
    "{{ domains | named(12, hints) }}.",
)
NO_NEIGHBOURS = Check(
    "no-neighbours",
    "caution",
    "Domains of the data have no neighbours",
    "cor_matrix gives no neighbours for {{ domains | counted('domain') }}, taken as islands: {{ domains | named }}.",
)

NO_POLYGON = Check(
    "domains-without-polygon",
    "caution",
    "Domains have no polygon, and are missing from the maps",
    _HINTS + _MAPS + " lack {{ domains | counted('domain') }} without a polygon: {{ domains | named(30, hints) }}. "
    "Correct the ids{% if not level %}, or pair them in map_tab{% endif %}.",
)
UNSAMPLED_POLYGONS = Check("polygons-without-sample", "note", "The survey has no estimate for some polygons", _BLANK)
BLANK_POLYGONS = Check("polygons-without-estimate", "caution", "A model has no estimate for some polygons", _BLANK)
NO_MAPS = Check(
    "no-maps",
    "caution",
    "The shapes do not fit an analysis",
    "No maps were drawn. {{ error }} If the shapes are not meant for this analysis, give it maps: false.",
)
NO_LEVEL_MAPS = Check(
    "no-maps-of-level", "caution", "The shapes do not fit a level", "No maps by {{ level }} were drawn. {{ error }}"
)
SHAPES_SIMPLIFIED = Check(
    "geopackage-simplified",
    "note",
    "The GeoPackage has simplified borders",
    "The shapes have {{ vertices | figure }} vertices, so estimates.gpkg has them simplified as in the maps. "
    "For exact borders, join estimates.csv to your shapes, or call saepipe.write_geopackage.",
)
OLD_LAYERS_REMOVED = Check(
    "geopackage-layers-removed",
    "note",
    "An earlier result's layers were removed from a GeoPackage",
    "'{{ file }}' held {{ layers | counted('layer') }} of an earlier result, now removed: {{ layers | listing }}.",
)
OLD_LAYERS_KEPT = Check(
    "geopackage-layers-kept",
    "caution",
    "A GeoPackage keeps layers of estimates that are not of this result",
    "'{{ file }}' keeps {{ layers | counted('layer') }} with other estimates than this result's: "
    "{{ layers | listing }}. If they are out of date, remove them or write to a new file.",
)
NO_FONT = Check(
    "font-missing",
    "note",
    "No installed font has the characters of a script",
    "No installed font has all the {{ script }} characters, so figures show boxes in their place. Install one such as "
    "'{{ font }}' (on Debian or Ubuntu, the package {{ package }}), and draw them again.",
)
NO_SHAPING = Check(
    "letters-not-joined",
    "note",
    "This matplotlib cannot set Arabic, Hebrew or Indic text",
    "In figures, this version of matplotlib neither joins nor reorders the letters of Arabic, Hebrew or Indic text. "
    "Install matplotlib 3.11 or later.",
)


def separate_parts(check: Check, ids: Array, parts: Array) -> list[Finding]:
    """`parts` numbers each domain's connected part. Those of one domain are islands, which have their own finding."""
    sizes = pd.Series(parts).value_counts()
    sizes = sizes[sizes > 1]
    return [check(sizes=sizes, domains=ids[parts == sizes.index[-1]])] if len(sizes) > 1 else []


def numbered_from_zero(linked: Sequence[str], domains: Sequence[str]) -> list[Finding]:
    """Takes ids without their leading zeros."""
    numbers = np.arange(len(domains) + 1).astype(str).tolist()
    is_shifted = set(linked) == set(numbers[:-1]) and set(domains) == set(numbers[1:])
    return [LINKS_FROM_ZERO(count=len(domains))] if is_shifted else []
