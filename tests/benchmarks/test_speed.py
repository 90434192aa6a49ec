"""Speed and memory. Each test prints its figures; see docs/benchmarks.md."""

import subprocess
import sys
import time
from dataclasses import replace

import h5py
import numpy as np
import psutil
import pytest
from support import COMMAND, history, segmented_sample, smooth_noise

import rigdrive
from rigdrive.formats.rpc3_header import encode_header
from rigdrive.jobs.demo import wheel_loads
from rigdrive.rigs.profile import shipped_profiles


def best_of(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measured(*arguments):
    """Seconds and the highest resident memory in MB of one command, its start included."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - start, peak / 1e6


def corners(seconds, rate, count):
    return rigdrive.merge([wheel_loads(seconds, seed, rate, f"W{seed}") for seed in range(count)])


def test_start_and_demo(tmp_path):
    helping, demo = min(measured("--help")[0] for _ in range(5)), measured("demo", "-o", tmp_path)[0]
    profile = rigdrive.load_profile("axle-5")
    noise = rigdrive.make_noise(profile)
    pace = noise.duration / best_of(lambda: rigdrive.play(noise, profile), 2)
    print(f"\n--help {helping:.2f} s; demo {demo:.0f} s; simulator {pace:.0f} times real time")
    assert helping < 0.3 and demo < 60 and pace > 100


@pytest.mark.parametrize("cutoff", [0.1, 0.2])
def test_rainflow_beside_pylife(cutoff):
    from pylife.stress import rainflow

    values = smooth_noise(1, 10_000_000, cutoff=cutoff)[0]
    ours = best_of(lambda: rigdrive.count_cycles(values))
    peer = best_of(lambda: rainflow.FourPointDetector(recorder=rainflow.LoopValueRecorder()).process(values))
    print(f"\nnoise to {cutoff} of Nyquist: {ours * 1e3:.0f} ms, pyLife {peer * 1e3:.0f} ms, {peer / ours:.1f} times")
    assert peer / ours > 2.5


@pytest.mark.parametrize("components", [[""], [".xx", ".yy", ".zz", ".xy", ".yz", ".zx"]], ids=["one", "six"])
def test_hot_spots(tmp_path, components):
    field, generator = wheel_loads(137), np.random.default_rng(0)
    rigdrive.write(field, tmp_path / "field.rsp")
    sizes = np.repeat(5 / field.data.std(axis=1) / len(components), len(components))
    per_load = generator.standard_normal((100_000, len(sizes))) * sizes
    names = [f"{n}{c} [MPa/{unit}]" for n, unit in zip(field.names, field.units, strict=True) for c in components]
    table, styles = np.column_stack([np.arange(len(per_load)), per_load]), ["%d", *["%.6e"] * len(names)]
    np.savetxt(tmp_path / "nodes.csv", table, styles, ",", header=",".join(["node", *names]), comments="")
    material = ("--mean", "goodman", "--tensile-strength", 600, "--sn-from-strength", "--miner", "haibach")
    given = (tmp_path / "nodes.csv", "--field", tmp_path / "field.rsp", "--km", 1.9, "--csv", tmp_path / "all.csv")
    seconds, megabytes = measured("hotspots", *given, *material)
    print(f"\n100,000 nodes with {len(components)} stress(es): {seconds:.1f} s, {megabytes:.0f} MB")
    assert megabytes < 1000 and (seconds < 30 or len(components) > 1)


def test_editing_five_channels():
    short, long = wheel_loads(137), wheel_loads(1370)
    seconds, tenfold = best_of(lambda: rigdrive.accelerate(short), 2), best_of(lambda: rigdrive.accelerate(long), 1)
    print(f"\nediting 5 x 137 s: {seconds:.1f} s; ten times the length: {tenfold / seconds:.1f} times")
    assert seconds < 3 and tenfold < 12 * seconds


def test_editing_and_report_of_24_channels(tmp_path):
    wheels = [
        rigdrive.merge(
            [
                wheel_loads(3600, n, 512, f"W{n}"),
                replace(wheel_loads(3600, 9 + n, 512).select(["LF_Mz"]), names=(f"W{n}_My",)),
            ]
        )
        for n in range(4)
    ]
    record = rigdrive.merge(wheels)
    rigdrive.write(record, tmp_path / "hour.rsp")
    groups = [word for n in range(4) for word in ("--group", f"W{n}_*")]
    seconds, memory = measured(
        "accelerate",
        tmp_path / "hour.rsp",
        "-o",
        tmp_path / "short.rsp",
        *groups,
        "--save-cuts",
        tmp_path / "cuts.json",
    )
    edit = rigdrive.accelerate(
        record,
        rigdrive.EditOptions(groups=[wheel.names for wheel in wheels]),
        cuts=rigdrive.CutList.load(tmp_path / "cuts.json"),
    )
    drawing = best_of(lambda: rigdrive.write_report(edit, tmp_path / "report.html"), 1)
    size = (tmp_path / "report.html").stat().st_size / 1e6
    print(f"\nediting 24 x 1 h: {seconds:.0f} s, {memory:.0f} MB; its report: {drawing:.0f} s, {size:.1f} MB")
    assert seconds < 120 and memory < 2000 and drawing < 30 and size < 10


def axle_of(wheels, path):
    """`axle-5`, that many times side by side."""
    head, _, rest = shipped_profiles()["axle-5"].read_text().partition("[[drive]]")
    channels, axes = "[[drive]]" + rest.partition("[simulator]")[0], rest[rest.index("[[simulator.axis]]") :]
    channels, axes = ("".join(part.replace("LF_", f"W{n}_") for n in range(wheels)) for part in (channels, axes))
    path.write_text(f'{head}{channels}[simulator]\nmodel = "axle"\n{axes}')
    return rigdrive.load_profile(path)


@pytest.mark.parametrize("wheels, length, most_seconds", [(1, 60, 10), (4, 300, 40)])
def test_iteration_step_and_ten_times_its_length(tmp_path, wheels, length, most_seconds):
    profile = axle_of(wheels, tmp_path / "rig.toml")
    noise = rigdrive.make_noise(profile)
    frf = rigdrive.identify([(noise, rigdrive.play(noise, profile))], profile)

    def step(length):
        folder, response = tmp_path / f"{length}", tmp_path / f"{length}.rsp"
        # Cheap plays fill the adaptive law's memory.
        options = rigdrive.IterationOptions(method="fixed-gain", tolerance=0)
        status = rigdrive.Iteration.start(folder, corners(length, 409.6, wheels), frf, profile, options).run(4)
        rigdrive.write(rigdrive.play(rigdrive.read(folder / status.next_drive["file"]), profile), response)
        seconds, memory = measured("iterate", "step", folder, "--response", response, "--method", "adaptive")
        print(f"\nstep of {5 * wheels} x {length} s: {seconds:.1f} s, {memory:.0f} MB", end="", flush=True)
        return seconds, memory

    (seconds, memory), (tenfold, _) = step(length), step(10 * length)
    assert seconds <= most_seconds and memory <= 2000 and tenfold <= 12 * seconds


def test_the_demo_on_a_busy_pc(tmp_path):
    def cpu_seconds(folder):
        process, used = psutil.Popen([*COMMAND, "demo", "-o", folder], stdout=subprocess.DEVNULL), 0.0
        while process.poll() is None:
            used = sum(process.cpu_times()[:2])
            time.sleep(0.05)
        assert process.returncode == 0
        return used

    idle = cpu_seconds(tmp_path / "idle")
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(psutil.cpu_count())]
    try:
        busy = cpu_seconds(tmp_path / "busy")
    finally:
        for other in others:
            other.kill()
    print(f"\nthe demo's CPU time: {idle:.0f} s, and {busy:.0f} s with a busy program on each core")
    assert busy < 1.5 * idle


@pytest.mark.parametrize("extension", ["rsp", "h5"])
def test_streaming_4_gb(tmp_path, extension):
    path, block = tmp_path / f"large.{extension}", smooth_noise(8, 1 << 20)
    rigdrive.write(history(block), path)
    if extension == "rsp":
        keys = {"DELTA_T": 0.002, "CHANNELS": 8, "PTS_PER_FRAME": 1024, "PTS_PER_GROUP": 2048, "FRAMES": 256 << 10}
        groups = (block * 9000).astype("<i2").reshape(8, -1, 2048).transpose(1, 0, 2).tobytes()
        with path.open("wb") as file:
            file.writelines([encode_header(keys | {f"SCALE.CHAN_{n}": 1 for n in range(1, 9)}), *[groups] * 256])
    else:
        with h5py.File(path, "r+") as file:
            del file["data"]
            data = file.create_dataset("data", (8, 64 << 20), float, chunks=(1, 1 << 15))
            for n in range(64):
                data[:, n << 20 : (n + 1) << 20] = block
    (counting, counting_memory), (info, info_memory) = measured("rainflow", path), measured("info", path)
    print(
        f"\n{path.stat().st_size / 1e9:.1f} GB {extension}: rainflow {counting:.0f} s, {counting_memory:.0f} MB; "
        f"info {info:.0f} s, {info_memory:.0f} MB"
    )
    path.unlink()
    assert max(counting_memory, info_memory) < 500


@pytest.mark.parametrize("separator, decimal", [(",", "."), (";", ",")])
def test_100_mb_of_text(tmp_path, separator, decimal):
    path = tmp_path / "large.csv"
    table = np.vstack([np.arange(1_000_000) / 512, 1000 * smooth_noise(9, 1_000_000)]).T
    np.savetxt(path, table, "%.5f", ";", header=";".join(["time [s]", *(f"F{n} [N]" for n in range(9))]), comments="")
    path.write_text(path.read_text().replace(".", decimal).replace(";", separator))
    seconds = best_of(lambda: rigdrive.read(path), 2)
    print(f"\n{path.stat().st_size / 1e6:.0f} MB with '{decimal}': {seconds:.1f} s")
    assert seconds < 3


def test_segmented_fit_of_a_million_cycles():
    options, inflections = rigdrive.SpectrumOptions(model="segmented", slope=3.5), []
    for seed in range(20):
        sample, start = rigdrive.CycleSample.of(segmented_sample(seed)), time.perf_counter()
        fit = rigdrive.make_spectrum([sample], options).fits[0]
        seconds = time.perf_counter() - start
        inflections.append(fit.distribution.parameters["inflection"] / 0.925 - 1)
        assert fit.r2 > 0.999 and abs(fit.damage_error) < 0.002 and seconds < 10
    print(f"\nsegmented: {seconds:.1f} s, R2 {fit.r2:.6f}; inflection off by {np.round(np.sort(inflections), 2)}")
