"""The public data sets, fetched on first use and never shipped."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censorctl.data.download import PublicFile, fetch
from censorctl.data.signals import Recording
from censorctl.data.source import Array

_UCI = "https://archive.ics.uci.edu/static/public/"
_FASHION = "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/"
_OPENDPD = (
    "https://raw.githubusercontent.com/lab-emi/OpenDPD/93b3209b2a6b43f52a849fc928fa220a4495fa6f/"
    "datasets/APA_200MHz/"
)

PROTEIN = PublicFile(
    "CASP.csv",
    "4277cfcb4e91a181746cbc654f001b57951c9e6a80f4f795fdb5c807e0848f40",
    (
        "https://archive.ics.uci.edu/ml/machine-learning-databases/00265/CASP.csv",
        _UCI + "265/physicochemical+properties+of+protein+tertiary+structure.zip",
    ),
)
BIKE = PublicFile(
    "hour.csv",
    "e03de4ee4ef4dc376ac6e04bf829673c6269e8eba5c60fa121640fa2f829504f",
    (_UCI + "275/bike+sharing+dataset.zip",),
)
WINE = PublicFile(
    "winequality-white.csv",
    "76c3f809815c17c07212622f776311faeb31e87610d52c26d87d6e361b169836",
    (_UCI + "186/wine+quality.zip",),
)
BLOG = PublicFile(
    "blogData_train.csv",
    "f3cc953ea9913361be6d3bae2c393eef73eab57b1cb8e5bf8a22f1e5eb5dd05f",
    (_UCI + "304/blogfeedback.zip",),
)
WIFI = PublicFile(
    "trainingData.csv",
    "45ca0128bd12019c976bb4793e407c979c82995d7a5940ab7288620247905168",
    (_UCI + "310/ujiindoorloc.zip",),
)
IMAGES = PublicFile(
    "train-images-idx3-ubyte",
    "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888",
    (_FASHION + "train-images-idx3-ubyte.gz",),
)
LABELS = PublicFile(
    "train-labels-idx1-ubyte",
    "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9",
    (_FASHION + "train-labels-idx1-ubyte.gz",),
)
SPEECH = PublicFile(
    "cmu_arctic_us_aew_a0001.wav",
    "d7b3b0ee49a0dbd26ea813d220a2f8d252ab47eda15af06542d4d21ec1447228",
    (
        "https://raw.githubusercontent.com/LCAV/pyroomacoustics/master/"
        "examples/input_samples/cmu_arctic_us_aew_a0001.wav",
    ),
)
AIR = PublicFile(
    "AirQualityUCI.csv",
    "13277ae5d8581e80b7be09d47c7d3d06fe9b8e957078f2cf6e859f955e62f996",
    (_UCI + "360/air+quality.zip",),
)
AMPLIFIER_INPUT = PublicFile(
    "train_input.csv",
    "2ca703c9e7eb39839db1fb01f91081a86e18535e53751c587cc71d2d71e9c625",
    (_OPENDPD + "train_input.csv",),
)
AMPLIFIER_OUTPUT = PublicFile(
    "train_output.csv",
    "e760adf3908ed1be1e610c46f056e88bad6107a81cc8b01d91306727316b5930",
    (_OPENDPD + "train_output.csv",),
)
PROTEIN_COLUMNS = ("RMSD", *(f"F{number}" for number in range(1, 10)))
AIR_TARGETS = ("CO(GT)", "NO2(GT)", "NOx(GT)", "C6H6(GT)", "NMHC(GT)")
_AIR_MISSING, _AIR_SCALING_ROWS = -200, 500
_AMPLIFIER_MEMORY, _AMPLIFIER_POWERS = 8, (0, 2, 4)


class LoadedTable(NamedTuple):
    """The regressors are `values / divisor`. Small integers stay uint8, since each worker is sent a copy."""

    values: NDArray[Any]
    y: Array
    divisor: int = 1

    @property
    def X(self) -> Array:
        return np.asarray(self.values.astype(self.y.dtype) / self.divisor)

    def with_intercept(self) -> "LoadedTable":
        ones = np.full(len(self.y), self.divisor, dtype=self.values.dtype)
        return self._replace(values=np.column_stack([ones, self.values]))


def _numbers(file: PublicFile, *, delimiter: str = ",", skiprows: int = 1, **options: Any) -> Array:
    return np.loadtxt(io.BytesIO(fetch(file)), delimiter=delimiter, skiprows=skiprows, **options)


def _last_is_target(numbers: Array) -> LoadedTable:
    return LoadedTable(numbers[:, :-1], numbers[:, -1].copy())


def load_protein(target: str = "RMSD") -> LoadedTable:
    """Return the nine other columns, raw and in file order, and the target column."""
    numbers, index = _numbers(PROTEIN), PROTEIN_COLUMNS.index(target)
    return LoadedTable(np.delete(numbers, index, axis=1), numbers[:, index])


def load_air(target: str = AIR_TARGETS[0]) -> LoadedTable:
    """Return the five cheap sensors, temperature and humidity, and one gas as the reference analyser measured it.

    Incomplete rows are left out. Every column is standardised by the first rows, as a sensor in use could do.
    """
    header, *lines = fetch(AIR).decode().replace(",", ".").splitlines()
    names = header.split(";")
    wanted = [*(name for name in names if name.startswith("PT08")), "T", "RH", target]
    filled = [line for line in lines if line.strip(";")]
    numbers = np.loadtxt(filled, delimiter=";", usecols=[names.index(name) for name in wanted])
    numbers = numbers[(numbers != _AIR_MISSING).all(axis=1)]
    first = numbers[:_AIR_SCALING_ROWS]
    return _last_is_target((numbers - first.mean(axis=0)) / first.std(axis=0))


def _amplifier() -> LoadedTable:
    """Return the memory polynomial u[n - m] |u[n - m]|^k of the input, ordered by k and then m, and the output."""
    u, y = (_numbers(file) @ [1, 1j] for file in (AMPLIFIER_INPUT, AMPLIFIER_OUTPUT))
    delayed = Recording(u).windows(_AMPLIFIER_MEMORY)
    terms = [delayed * np.abs(delayed) ** power for power in _AMPLIFIER_POWERS]
    return LoadedTable(np.hstack(terms), y[_AMPLIFIER_MEMORY - 1 :])


def _bike() -> LoadedTable:
    # Left out: the row's number, its date, and the two counts that add up to the target.
    return _last_is_target(_numbers(BIKE, usecols=[*range(2, 14), 16]))


def _wifi() -> LoadedTable:
    # Signals run from -104 to 0 dBm, and 100 stands for none. They become 1 to 105, and 0.
    signals, longitude, _ = _last_is_target(_numbers(WIFI, usecols=range(521)))
    return LoadedTable(np.where(signals == 100, 0, signals + 105).astype(np.uint8), longitude)


def _fashion() -> LoadedTable:
    pixels = np.frombuffer(fetch(IMAGES), np.uint8, offset=16).reshape(-1, 28 * 28)
    labels = np.frombuffer(fetch(LABELS), np.uint8, offset=8)
    return LoadedTable(pixels, (labels == 0).astype(np.float64), divisor=255)


class PublicTable(NamedTuple):
    """`load` takes one of `targets`, if there is a choice. `intercept` is the default for a column of ones."""

    description: str
    load: Callable[..., LoadedTable]
    credit: str
    targets: tuple[str, ...] = ()
    intercept: bool = True
    is_complex: bool = False


def _uci(name: str, title: str, authors: str) -> str:
    return f'The {name} data are "{title}" by {authors}, from the UCI Machine Learning Repository, CC BY 4.0.'


SPEECH_CREDIT = "The echo's speech is from the CMU ARCTIC database of Carnegie Mellon University."
PUBLIC_TABLES = {
    "protein": PublicTable(
        "Protein structures, 45,730 x 9",
        load_protein,
        _uci(
            "protein",
            "Physicochemical Properties of Protein Tertiary Structure",
            "Prashant Rana (2013, DOI 10.24432/C5QW3H)",
        ),
        PROTEIN_COLUMNS,
        intercept=False,
    ),
    "bike": PublicTable(
        "Bicycles hired by the hour, 17,379 x 13",
        _bike,
        _uci("bike", "Bike Sharing", "Fanaee-T and Gama (2013)"),
    ),
    "wine": PublicTable(
        "Quality of white wines, 4,898 x 12",
        lambda: _last_is_target(_numbers(WINE, delimiter=";")),
        _uci("wine", "Wine Quality", "Cortez et al. (2009)"),
    ),
    "blog": PublicTable(
        "Comments on blog posts, 52,397 x 281",
        lambda: _last_is_target(_numbers(BLOG, skiprows=0)),
        _uci("blog", "BlogFeedback", "Buza (2014, DOI 10.24432/C58S3F)"),
    ),
    "wifi": PublicTable(
        "Position from Wi-Fi signals, 19,937 x 521",
        _wifi,
        _uci("wifi", "UJIIndoorLoc", "Torres-Sospedra et al. (2014, DOI 10.24432/C5MS59)"),
    ),
    "fashion": PublicTable(
        "Is the image a T-shirt? 60,000 x 785",
        _fashion,
        "The fashion data are Fashion-MNIST by Zalando SE (2017), under the MIT licence.",
    ),
    "air": PublicTable(
        "Drifting gas sensors, by the hour, 7,344 x 8",
        load_air,
        _uci("air", "Air Quality", "De Vito et al. (2008, DOI 10.24432/C59K5F)"),
        AIR_TARGETS,
    ),
    "amplifier": PublicTable(
        "A measured power amplifier, complex, 58,973 x 24",
        _amplifier,
        "The amplifier data are APA_200MHz from OpenDPD by Wu et al. (ISCAS 2024), under the Apache 2.0 licence.",
        intercept=False,
        is_complex=True,
    ),
}
