"""The benchmark data sets.

Each loader reads the ``path`` it is given. Without one it looks where Debian installs
the data, and then downloads it from its publisher. Downloads and derived arrays are
kept in ``$SKFAIRNN_DATA`` (default ``~/.cache/skfairnn``), never in the repository.
"""

from __future__ import annotations

import gzip
import os
import shutil
import tarfile
import urllib.request
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer

FASHION_URL = "https://github.com/zalandoresearch/fashion-mnist/raw/master/data/fashion"
WORDNET_URL = "https://wordnetcode.princeton.edu/3.0/WNdb-3.0.tar.gz"
LASTFM_URL = "https://files.grouplens.org/datasets/hetrec2011/hetrec2011-lastfm-2k.zip"
ENCODER = "Xenova/all-MiniLM-L6-v2"


@dataclass(frozen=True)
class Workload:
    """Rows to index, queries to ask, and their labels where there are any."""

    X: Any
    queries: Any
    metric: str
    y: NDArray[Any] | None = None
    query_labels: NDArray[Any] | None = None


def cache_folder() -> Path:
    folder = Path(os.environ.get("SKFAIRNN_DATA", Path.home() / ".cache" / "skfairnn"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _download(url: str) -> Path:
    target = cache_folder() / url.rsplit("/", 1)[1]
    if not target.exists():
        partial = target.with_suffix(".part")  # a broken transfer must not look whole
        try:
            with (
                urllib.request.urlopen(url, timeout=60) as source,
                partial.open("wb") as sink,
            ):
                shutil.copyfileobj(source, sink)
        except OSError as error:
            raise OSError(
                f"Could not download {url} ({error}). Pass the path of a local copy."
            ) from error
        partial.rename(target)
    return target


def _local(name: str, path: str | Path | None, system: str | None) -> Path | None:
    """Find the file ``name`` at ``path`` (the file or its folder) or in ``system``."""
    if path is not None:
        file = Path(path) / name if Path(path).is_dir() else Path(path)
        if not file.exists():
            raise FileNotFoundError(f"No file {name} at {path}.")
        return file
    if system is not None and (Path(system) / name).exists():
        return Path(system) / name
    return None


def load_fashion(path: str | Path | None = None) -> Workload:
    """Fashion-MNIST (Xiao, Rasul and Vollgraf): 60,000 images, and the test images.

    ``path`` is a folder of the four ``*-ubyte.gz`` files. MNIST has the same layout.
    """

    def read(name: str, header: int) -> NDArray[np.uint8]:
        file = _local(name, path, "/usr/share/datasets/fashion-mnist")
        with gzip.open(file or _download(f"{FASHION_URL}/{name}")) as stream:
            return np.frombuffer(stream.read(), np.uint8, offset=header)

    def images(part: str) -> NDArray[np.float32]:
        pixels = read(f"{part}-images-idx3-ubyte.gz", 16)
        return pixels.reshape(-1, 784).astype(np.float32)

    labels = [read(f"{part}-labels-idx1-ubyte.gz", 8) for part in ("train", "t10k")]
    return Workload(images("train"), images("t10k"), "euclidean", *labels)


def load_patches(path: str | Path | None = None, n_rows: int = 1_000_000) -> Workload:
    """Random 12 x 12 windows of Fashion-MNIST images, with corners from 4 to 12."""
    fashion = load_fashion(path)
    rng = np.random.default_rng(0)

    def cut(images: NDArray[np.float32], count: int) -> NDArray[np.float32]:
        windows = np.lib.stride_tricks.sliding_window_view(
            images.reshape(-1, 28, 28), (12, 12), axis=(1, 2)
        )
        top, left = rng.integers(4, 13, (2, count))
        return windows[rng.integers(len(images), size=count), top, left].reshape(-1, 144)

    queries = cut(fashion.queries, 10_000)
    return Workload(cut(fashion.X, n_rows), queries, "euclidean")


def _definitions(path: str | Path | None) -> tuple[list[str], NDArray[np.int64]]:
    """WordNet's noun definitions (Princeton University) and their lexicographer files."""
    file = _local("data.noun", path, "/usr/share/wordnet")
    if file is not None:
        content = file.read_bytes()
    else:
        with tarfile.open(_download(WORDNET_URL)) as archive:
            member = archive.extractfile("dict/data.noun")
            assert member is not None
            content = member.read()
    # The licence at the top of the file is indented; entries are not.
    entries = [line for line in content.decode().splitlines() if line[:1].isdigit()]
    texts = [entry.split("|", 1)[1].split(";")[0].strip() for entry in entries]
    return texts, np.array([int(entry.split()[1]) for entry in entries])


def hold_out(X: Any, y: NDArray[Any], metric: str) -> Workload:
    queries, rows = np.split(np.random.default_rng(0).permutation(len(y)), [5000])
    return Workload(X[rows], X[queries], metric, y[rows], y[queries])


def _embed(texts: list[str]) -> NDArray[np.float32]:
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(ENCODER, "tokenizer.json"))
    tokenizer.padding = None
    tokens = [text.ids for text in tokenizer.compile().encode_batch(texts)]
    lengths = np.array([len(ids) for ids in tokens])
    model = onnxruntime.InferenceSession(hf_hub_download(ENCODER, "onnx/model.onnx"))
    vectors = np.empty((len(texts), 384), np.float32)
    for length in np.unique(lengths):  # batches of one length need no padding
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, len(alike) // 64 + 1):
            ids = np.array([tokens[i] for i in batch], np.int64)
            mask, kinds = np.ones_like(ids), np.zeros_like(ids)
            inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": kinds}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def load_glosses(path: str | Path | None = None) -> Workload:
    """Sentence embeddings of WordNet's noun definitions; 5,000 are the queries."""
    texts, labels = _definitions(path)
    file = cache_folder() / f"glosses-{len(texts)}.npy"
    if not file.exists():
        np.save(file, _embed(texts))
    return hold_out(np.load(file), labels, "cosine")


def load_trigrams(path: str | Path | None = None) -> Workload:
    """The same definitions as sets of character trigrams."""
    texts, labels = _definitions(path)
    vectorizer = CountVectorizer(
        analyzer="char", ngram_range=(3, 3), binary=True, dtype=np.float32
    )
    return hold_out(vectorizer.fit_transform(texts).tocsr(), labels, "jaccard")


def load_tfidf(path: str | Path | None = None) -> Workload:
    """The same definitions as TF-IDF weights of their words."""
    texts, labels = _definitions(path)
    return hold_out(TfidfVectorizer().fit_transform(texts), labels, "cosine")


def load_lastfm(path: str | Path | None = None) -> Workload:
    """Each user's 20 most played artists; the users are their own queries.

    HetRec 2011 Last.fm 2K (Cantador, Brusilovsky and Kuflik), for non-commercial use.
    """
    file = _local("user_artists.dat", path, None)
    if file is not None:
        content = file.read_bytes()
    else:
        with zipfile.ZipFile(_download(LASTFM_URL)) as archive:
            content = archive.read("user_artists.dat")
    lines = content.decode("utf-8-sig").splitlines()[1:]
    user, artist, plays = np.loadtxt(lines, dtype=np.int64, ndmin=2).T
    order = np.lexsort((-plays, user))
    user, artist = np.unique(user[order], return_inverse=True)[1], artist[order]
    top = np.arange(len(user)) - np.searchsorted(user, user) < 20
    X = sparse.csr_matrix((np.ones(top.sum(), np.float32), (user[top], artist[top])))
    return Workload(X, X, "jaccard")


LOADERS = {
    "fashion": load_fashion,
    "patches": load_patches,
    "glosses": load_glosses,
    "trigrams": load_trigrams,
    "tfidf": load_tfidf,
    "lastfm": load_lastfm,
}
