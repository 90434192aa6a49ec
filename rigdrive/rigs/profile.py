"""The rig profile: channels, limits, and how rigdrive reaches the rig."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, StrictBool, StrictStr, model_validator

from rigdrive.errors import InputError, concerning, did_you_mean, quoted
from rigdrive.formats.selection import clean_label
from rigdrive.formats.toml_files import load_settings, toml_text
from rigdrive.rigs.simulator_settings import SimulatorSettings
from rigdrive.settings import Count, Name, NotNegative, Number, Positive, Settings, validated
from rigdrive.signals.band import Band
from rigdrive.storage import PathLike

# Names are cleaned as those in files are, so that the two match.
Label = Annotated[Name, AfterValidator(clean_label)]
_KEYS_BY_KIND = {
    "manual": set(), "simulator": set(), "command": {"command", "format", "timeout"},
    "fmu": {"fmu", "variables", "parameters", "substeps", "timeout"},
}  # fmt: skip


class Connection(Settings):
    kind: Literal["manual", "command", "simulator", "fmu"]
    command: tuple[str, ...] = ()
    format: Literal["rpc", "csv"] = "rpc"
    timeout: Positive | None = None
    fmu: str = ""
    variables: dict[str, str] = {}
    parameters: dict[str, StrictBool | Number | StrictStr] = {}
    substeps: Annotated[Count, Field(le=1000)] = 1

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if foreign := self.model_fields_set - {"kind"} - _KEYS_BY_KIND[self.kind]:
            raise ValueError(f"{quoted(sorted(foreign))} does not belong to kind '{self.kind}'; remove it")
        for placeholder in ("{drive}", "{response}"):
            if self.kind == "command" and not any(placeholder in word for word in self.command[1:]):
                raise ValueError(f'command needs {placeholder}, as in ["solver", "{{drive}}", "{{response}}"]')
        if self.kind == "fmu" and not self.fmu:
            raise ValueError("add fmu = 'model.fmu', the path of the co-simulation FMU")
        return self


class Recorder(Settings):
    """Without `own_clock`, the recordings show whether the recorder has one."""

    own_clock: StrictBool | None = None
    zeroed: StrictBool = False


class Drive(Settings):
    name: Label
    unit: str
    full_scale: Positive
    max_velocity: Positive
    noise_rms: Positive
    rest: Number = 0.0
    travel: tuple[Number, Number] | None = None
    max_acceleration: Positive | None = None
    band: tuple[NotNegative, Positive] | None = None

    @property
    def travel_limits(self) -> tuple[float, float]:
        return self.travel or (-self.full_scale, self.full_scale)

    @model_validator(mode="after")
    def _rests_inside_its_travel(self) -> Self:
        low, high = self.travel_limits
        if not -self.full_scale <= low < self.rest < high <= self.full_scale:
            raise ValueError("travel = [low, high] must lie within full_scale, with rest between its ends")
        return self


class Response(Settings):
    name: Label
    unit: str
    weight: NotNegative = 1.0
    monitor: StrictBool = False
    band: tuple[NotNegative, Positive] | None = None
    max_load: Positive | None = None
    preload: Number = 0.0

    @property
    def is_controlled(self) -> bool:
        return self.weight > 0 and not self.monitor

    @model_validator(mode="after")
    def _carries_its_preload(self) -> Self:
        if self.max_load is not None and abs(self.preload) >= self.max_load:
            raise ValueError("the preload alone reaches max_load; check both values and their unit")
        return self


class Profile(Settings):
    """A rig. The attributes are the keys of its TOML file, which docs/profiles.md describes."""

    format_version: Literal[1] = 1
    name: Label
    description: str = ""
    sample_rate: Positive
    band: tuple[NotNegative, Positive]
    frame: Literal[256, 512, 1024, 2048, 4096, 8192] = 1024
    connection: Connection
    drive: Annotated[tuple[Drive, ...], Field(min_length=1)]
    response: Annotated[tuple[Response, ...], Field(min_length=1)]
    simulator: SimulatorSettings | None = None
    recorder: Recorder = Recorder()
    _path: Path | None = PrivateAttr(None)
    _home: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.band[0] < self.band[1] < self.sample_rate / 2:
            raise ValueError(
                f"band = [low, high] must rise and end under half the sample_rate, {self.sample_rate / 2:g} Hz"
            )
        for kind, names in (("drive", self.drive_names), ("response", self.response_names)):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"more than one {kind} is called {quoted(repeated)}; give each its own name")
        channels: list[Drive | Response] = [*self.drive, *self.response]
        for channel in channels:
            low, high = channel.band or self.band
            if not (low < high <= self.band[1] and (low == 0 or low >= self.band[0])):
                raise ValueError(
                    f"{type(channel).__name__.lower()} '{channel.name}': its band must rise and lie inside the rig's, "
                    f"{list(self.band)}, or start at 0"
                )
        for name, (low, _) in self.response_bands.items():
            if low == 0 and all(channel.band and channel.band[0] > 0 for channel in self.drive):
                raise ValueError(
                    f"response '{name}': its band starts at 0, but no drive's does; widen one, or narrow it"
                )
        if not any(channel.is_controlled for channel in self.response):
            raise ValueError("every response is a monitor or has no weight; leave at least one to be controlled")
        if unknown := set(self.connection.variables) - {*self.drive_names, *self.response_names}:
            raise ValueError(f"connection, variables: {quoted(sorted(unknown))} is no channel of this profile")
        if self.connection.kind == "simulator":
            if self.simulator is None:
                raise ValueError(
                    "kind 'simulator' needs a [simulator] table; `rigdrive rig init --from axle-5` shows one"
                )
            self.simulator.require_channels(
                dict(zip(self.drive_names, self.drive_units, strict=True)),
                dict(zip(self.response_names, self.response_units, strict=True)),
            )
        return self

    @property
    def drive_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.drive)

    @property
    def drive_units(self) -> tuple[str, ...]:
        return tuple(channel.unit for channel in self.drive)

    @property
    def response_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.response)

    @property
    def response_units(self) -> tuple[str, ...]:
        return tuple(channel.unit for channel in self.response)

    @property
    def response_bands(self) -> dict[str, Band]:
        """Each response's control band in Hz, by name: its own, or else the rig's."""
        return {channel.name: channel.band or self.band for channel in self.response}

    @property
    def path(self) -> Path:
        """The file that the profile was read from."""
        if self._path is None:
            raise InputError("this profile was not read from a file; get it from load_profile")
        return self._path

    @property
    def home(self) -> Path:
        """The folder that relative paths in the connection start from."""
        return self._home


def whole_band(profile: Profile) -> Band:
    """The rig's band, from 0 Hz if a response's starts there."""
    return min(profile.band[0], *(low for low, _ in profile.response_bands.values())), profile.band[1]


def band_edges(profile: Profile) -> list[float]:
    """The frequencies above 0 at which a band of the profile starts."""
    bands = [profile.band, *profile.response_bands.values(), *(drive.band for drive in profile.drive if drive.band)]
    return [low for low, _ in bands if low > 0]


def file_of(profile: Profile) -> Path | None:
    """The file that the profile was read from, if there is one and it is still there."""
    return profile._path if profile._path and profile._path.is_file() else None


def revalidated(profile: Profile) -> Profile:
    """The profile with its values checked, which `model_copy` does not do."""
    with concerning(f"the profile '{profile.name}'"):
        checked = validated(Profile, profile.model_dump(exclude_defaults=True, warnings=False))
    checked._path, checked._home = profile._path, profile.home.absolute()
    return checked


def profile_text(profile: Profile) -> bytes:
    """The profile as a TOML file. While its own file still says the same, that is used, with its comments."""
    if path := file_of(profile):
        with suppress(InputError):
            if load_settings(Profile, path).model_dump() == profile.model_dump():
                return path.read_bytes()
    return toml_text(profile).encode()


def shipped_folder() -> Path:
    package = Path(__file__).parent.parent
    # The wheel carries the profiles inside the package, a checkout beside it.
    return package / "rig_profiles" if (package / "rig_profiles").is_dir() else package.parent / "rig_profiles"


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml")) if path.stem != "template"}


def load_profile(profile: PathLike, *, home: PathLike | None = None) -> Profile:
    """Read a profile from a path, or take the shipped one of that name.

    `home` replaces its folder for relative paths.
    """
    shipped, path = shipped_profiles(), Path(profile)
    if not path.is_file():
        with concerning(profile):
            if str(profile) not in shipped:
                raise InputError(
                    f"this is neither a file nor a shipped profile{did_you_mean(str(profile), shipped)}; "
                    f"the shipped ones are {quoted(shipped)}"
                )
        path = shipped[str(profile)]
    loaded = load_settings(Profile, path)
    loaded._path, loaded._home = path, Path(home or path.parent).absolute()
    return loaded
