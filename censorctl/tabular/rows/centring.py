"""The centring of a table's features, applied to the columns of its design."""

# Released pickles look for this class here.
from censorctl.numerics.centring import Centring
from censorctl.reader.schema import Schema

CENTRING_ROWS = 256  # Enough for a steady median, and few enough that a stream starts at once.


def design_centring(centring: Centring, schema: Schema) -> Centring:
    """Return the shift and the scale of each column of the design. Indicators stay as they are."""
    return centring.placed(schema.numeric, [i for i, f in enumerate(schema.features) if f.categories is None])
