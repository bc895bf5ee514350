"""The electome's fit beside the same loss in PyTorch, and its memory at the paper's size."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods import Electome
from ethobase.methods.electome_loss import SCORE_SD, Loss, Weights
from tests.methods.planted_networks import Planted, plant

FEATURES, PAPER_WINDOWS = 9856, 21_460
NETWORK = {"features": FEATURES, "others": 7, "share": 0.02}
PEER_LIMIT = 20  # times our own time
AUC_TOLERANCE = 0.005
ENCODER_RATE = 3e-3  # of six rates from 1e-5 to 1e-2, the only one that reached the AUC


def run() -> Iterator[Figure]:
    training, new = plant(animals=18, windows=300, **NETWORK).split(12)
    seconds, model = timed(lambda: Electome().fit(training.x, training.y, training.animal), 2)
    auc = new.auc(model.decision_function(new.x))
    assert auc >= new.auc(-new.score) - 0.02
    limit_s = PEER_LIMIT * seconds
    runs = [pytorch(training, new, auc - AUC_TOLERANCE, limit_s, seed) for seed in range(5)]
    peers = "; ".join("{:.1f} s to {:.3f} and {:.2f}".format(*each) for each in runs)
    yield Figure(
        "Electome fit, 3,600 × 9,856, against the same loss in PyTorch",
        float(np.median([each[0] for each in runs])) / seconds,
        "×",
        at_least=10,
        note=f"{seconds:.2f} s to AUC {auc:.3f} and loading cosine "
        f"{new.cosine(model.components_[0]):.2f}. The median of five PyTorch starts ({peers}). "
        f"A start is ended after {limit_s:.0f} s if still short of that AUC, which makes the "
        "ratio a lower bound",
    )
    yield from memory()


def pytorch(
    training: Planted, new: Planted, wanted_auc: float, limit_s: float, seed: int
) -> tuple[float, ...]:
    """Seconds of NAdam until the new animals reach the AUC; the best AUC; the loading cosine.

    The peer starts at random, but is given standardised features and the classifier's sign. It
    stops by looking at the new animals after each epoch, and those looks are not timed.
    """
    import torch
    from threadpoolctl import threadpool_info
    from torch.nn import functional

    torch.set_num_threads(min(pool["num_threads"] for pool in threadpool_info()))
    torch.manual_seed(seed)
    settings = Electome()
    x, y = torch.from_numpy(training.x), torch.from_numpy(training.y).float()
    mean, sd = x.mean(0), x.std(0)
    standard, variance = (x - mean) / sd, sd.square().sum()
    new_standard = (torch.from_numpy(new.x) - mean) / sd
    encoder = torch.nn.Linear(FEATURES, settings.n_networks)
    torch.nn.init.constant_(encoder.bias, SCORE_SD)
    share = 2 * mean / (settings.n_networks * SCORE_SD)
    decoder = (torch.rand(settings.n_networks, FEATURES) * share).requires_grad_()
    classifier = torch.tensor([-1 / SCORE_SD, 0.5], requires_grad=True)

    def loss(rows: torch.Tensor) -> torch.Tensor:
        scores = functional.softplus(encoder(standard[rows]))
        error = functional.mse_loss(scores @ decoder, x[rows]) * FEATURES / variance
        logit = classifier[0] * scores[:, 0] + classifier[1]
        size = 0.5 * encoder.weight.abs().sum() + 0.25 * encoder.weight.square().sum()
        entropy = functional.binary_cross_entropy_with_logits(logit, y[rows])
        return error + settings.supervision * entropy + settings.penalty * size

    arrays = [encoder.weight / sd, encoder.bias, decoder, classifier]
    ours = Loss(mean.numpy(), sd.numpy(), settings.supervision, settings.penalty).value(
        Weights(*(each.detach().numpy() for each in arrays)), training.x[:100], training.y[:100]
    )
    assert np.isclose(loss(torch.arange(100)).item(), ours, rtol=1e-4)

    optimiser = torch.optim.NAdam(
        [
            {"params": [encoder.weight], "lr": ENCODER_RATE},
            {"params": [encoder.bias, decoder, classifier]},
        ],
        lr=settings.learning_rate,
    )
    seconds, best = 0.0, 0.5
    while seconds < limit_s and best < wanted_auc:
        start = time.perf_counter()
        for rows in torch.randperm(len(x)).split(settings.batch_size):
            optimiser.zero_grad()
            loss(rows).backward()
            optimiser.step()
            decoder.data.clamp_(min=0)
        seconds += time.perf_counter() - start
        with torch.no_grad():
            best = max(best, new.auc((encoder(new_standard)[:, 0] * classifier[0]).numpy()))
    return seconds, best, new.cosine(decoder[0].detach().numpy())


def memory() -> Iterator[Figure]:
    planted = plant(animals=20, windows=PAPER_WINDOWS // 20, **NETWORK)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("x", "y", "animal"):
            np.save(Path(folder, name), getattr(planted, name))
        del planted
        setup = (
            "import numpy as np\nfrom ethobase.methods import Electome\n"
            "from ethobase.methods.row_blocks import read_rows\n"
            f"load = lambda name, **how: np.load({folder!r} + f'/{{name}}.npy', **how)\n"
            "y, animal = load('y'), load('animal')\n"
        )
        seconds, gb = in_new_process(setup + "Electome().fit(load('x'), y, animal)")
        note = f"in memory, {seconds:.0f} s with loading"
        yield Figure("Electome fit, 21,460 × 9,856: peak memory", gb, "GB", at_most=3, note=note)
        seconds, gb = in_new_process(setup + TEN_TIMES)
        note = f"streamed from one file read ten times over, {seconds:.0f} s"
        yield Figure("Electome fit, 214,600 × 9,856: peak memory", gb, "GB", at_most=3, note=note)


TEN_TIMES = """
x = load('x', mmap_mode='r')
class Repeated:
    shape = (10 * len(x), x.shape[1])
    def __getitem__(self, rows):
        rows = np.arange(self.shape[0])[rows] % len(x)
        if np.all(np.diff(rows) > 0):
            return read_rows(x, rows)
        distinct, order = np.unique(rows, return_inverse=True)
        return read_rows(x, distinct)[order]
Electome().fit(Repeated(), np.tile(y, 10), np.tile(animal, 10))
"""
