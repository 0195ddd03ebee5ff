"""The constants of the default ranking. docs/ranking.md has the formula, and what each constant is measured to earn."""

VERSION = 2  # a cached ranking of another version is stale

LENGTH_SHARE = 0.9  # BM25's b. It is above the usual 0.75 because only the words that were not typed count as length.
SHORTEST_AVERAGE = 10  # words. All columns of names are measured against it, so equal names match equally.
OTHER_FORM_EDITS = 2  # Walls is as far from `wall` as a name with two more words is
LONGEST_NAME = 4  # words, unless most were typed; a longer text is about its own row, not those tied to it
SECOND_HAND = 0.9  # a word that a row gets from another counts a little less than its own
DOUBTFUL = 0.5  # a match that may not be what was meant
CROWDING = 1 / 3  # the power of a row's number of links by which each one of them matters less
SHARPNESS = 3  # the power that keeps many weak matches from outweighing a few good ones
COMPLETENESS = 5.0  # the logarithm of the factor for holding every word perfectly
POPULARITY = 0.2  # the power of a row's number of links that decides between equal matches
DAMPING = 0.4  # low, so that most of a row's score comes from within two links of a match
