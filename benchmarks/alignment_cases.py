"""Warp a stain by a known transform, and put it among what surrounds sections on real slides."""

import io
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage

# The method was developed with the first kinds, and only measured with the others.
DEVELOPED = (
    "tiles", "black padding", "pen", "cut", "pale centre", "white padding", "scale bar", "dust",
    "fluorescence", "shading and noise", "uneven stain", "tight warps",
)  # fmt: skip
SET_ASIDE = ("bubbles", "slide label", "lost piece", "poor JPEG", "out of focus")


@dataclass(frozen=True)
class Case:
    picture: np.ndarray
    to_plain: Callable[[np.ndarray], np.ndarray]
    """Takes (n, 2) points of the picture to those of the plain stain."""
    shown: np.ndarray
    """The pixels of the picture that show the plain stain."""


def make_case(plain: np.ndarray, seed: int, non_rigid: bool, surroundings: tuple[str, ...]) -> Case:
    """Turn by any angle, mirror half of the time, scale by 0.7 to 1.2, and warp by about 2 %."""
    rng = np.random.default_rng(seed)
    angle, zoom, side = rng.uniform(0, 2 * np.pi), rng.uniform(0.7, 1.2), rng.choice([1, -1])
    cos, sin = np.cos(angle), np.sin(angle)
    linear = np.array([[cos, -sin], [sin, cos]]) * (1, side) / zoom
    size = np.array(plain.shape[:2])
    shape = (np.abs(np.linalg.inv(linear)) @ size * rng.uniform(1.05, 1.35, 2)).astype(int)
    length = np.sqrt(size.prod())
    directions = rng.uniform(0, 2 * np.pi, 4)
    waves = np.array([np.cos(directions), np.sin(directions)]) / rng.uniform(0.9, 1.8, 4) / length
    waves *= 2.2 if "tight warps" in surroundings else 1
    phases, heights = (
        rng.uniform(0, 2 * np.pi, 4),
        rng.normal(0, 0.012 * length, (4, 2)) * non_rigid,
    )

    def to_plain(points: np.ndarray) -> np.ndarray:
        flat = (points - shape / 2) @ linear.T + size / 2
        return flat + np.sin(2 * np.pi * flat @ waves + phases) @ heights

    pixels = np.moveaxis(np.indices(shape, np.float32), 0, -1)
    source = np.moveaxis(to_plain(pixels), -1, 0)
    colors = np.moveaxis(plain, -1, 0)
    warped = [ndimage.map_coordinates(c, source, np.float32, 1, "nearest") for c in colors]
    picture = np.stack(warped, axis=-1)
    shown = ((source >= 0) & (source <= size[:, None, None] - 1)).all(axis=0)
    # Both stains have glass along their left side.
    glass = np.median(plain[:, : size[1] // 30].reshape(-1, 3), axis=0)
    if "pale centre" in surroundings:
        centre = size * (rng.uniform(0.3, 0.7), rng.uniform(0.4, 0.6))
        distance = np.hypot(*(source - centre[:, None, None])) / (0.2 * length)
        picture += (glass - picture) * (0.9 * (4 - 4 * distance).clip(0, 1))[..., None]
    if "uneven stain" in surroundings:  # a pale third or half, open to the edge, in a dark section
        centre = size * (rng.choice([0.1, 0.9]), rng.uniform(0.4, 0.6))
        distance = np.hypot(*(source - centre[:, None, None])) / (0.45 * length)
        picture = glass + (picture - glass) * (12 * distance - 11).clip(0.25, 1.5)[..., None]
    if "lost piece" in surroundings:
        towards = np.tensordot(rng.normal(size=2), source - size[:, None, None] / 2, 1)
        shown &= towards < np.quantile(towards[shown], 0.75)
    picture[~shown] = glass
    if "tiles" in surroundings:
        tile = int(length * zoom * rng.uniform(0.08, 0.2))
        rows, cols = np.moveaxis(pixels.astype(int) // tile, -1, 0)
        scanned = np.zeros(shape // tile + 1, bool)
        scanned[rows[shown], cols[shown]] = True
        picture *= (
            rng.uniform(0.96, 0.99, 3) + rng.normal(0, 0.003, (*scanned.shape, 1))[rows, cols]
        )
        picture[~scanned[rows, cols]] = 255
    for name, value in (("white padding", 255), ("black padding", 0)):
        if name in surroundings:
            picture[~shown] = value
    if "shading and noise" in surroundings:
        picture *= 1 - 0.3 * ((pixels / shape - 0.4) ** 2).sum(axis=-1, keepdims=True)
        picture += rng.normal(0, 2, picture.shape)
    if "fluorescence" in surroundings:
        picture = 3 + (glass - picture).clip(0)[..., ::-1] * (0.4, 1.0, 1.2)
    picture = _marked(picture.round().clip(0, 255).astype(np.uint8), surroundings, rng)
    if "cut" in surroundings:
        axis = int(np.argmax(shape))
        last = int(np.quantile(np.nonzero(shown)[axis], rng.uniform(0.75, 0.88)))
        picture, shown = (image.take(range(last), axis) for image in (picture, shown))
    return Case(picture, to_plain, shown)


def _marked(
    picture: np.ndarray, surroundings: tuple[str, ...], rng: np.random.Generator
) -> np.ndarray:
    image = Image.fromarray(picture)
    draw, size = ImageDraw.Draw(image), np.array(image.size)
    if "pen" in surroundings:
        for color in ((20, 110, 60), (25, 30, 120)):
            corners = size * rng.uniform(0.02, 0.2, 2), size * rng.uniform(0.8, 0.98, 2)
            start = rng.uniform(0, 360)
            box = np.concatenate(corners).tolist()
            draw.arc(box, start, start + rng.uniform(60, 170), color, size.max() // 60)
    if "scale bar" in surroundings:
        left, top = size * (0.06, 0.9)
        draw.rectangle((left, top, left + size[0] / 4, top + size.max() / 80), "black")
        draw.text((left, top - size.max() / 22), "500 um", "black", font_size=size.max() / 28)
    if "dust" in surroundings:
        for centre in size * rng.random((150, 2)):
            radii = rng.uniform(0.001, 0.006, 2) * size.max()
            draw.ellipse([*(centre - radii), *(centre + radii)], (int(rng.integers(20, 150)),) * 3)
    if "bubbles" in surroundings:
        for centre in size * rng.uniform(0.1, 0.9, (5, 2)):
            radius = rng.uniform(0.03, 0.1) * size.max()
            draw.ellipse([*(centre - radius), *(centre + radius)], None, (70, 70, 75), 4)
    if "slide label" in surroundings:
        draw.rectangle((0, 0, size[0] / 7, size[1] / 3), (235, 225, 170))
        text = "\n".join(str(number) for number in rng.integers(1000, 9999, 6))
        draw.multiline_text((4, 4), text, "black", font_size=size.min() / 24)
    if "out of focus" in surroundings:
        image = image.filter(ImageFilter.GaussianBlur(max(image.size) / 500))
    if "poor JPEG" in surroundings:
        image.save(stream := io.BytesIO(), "JPEG", quality=20)
        image = Image.open(stream)
    return np.asarray(image)


def beside(case: Case, others: list[Case], rng: np.random.Generator) -> Case:
    """Put a case in a row with others, as several sections lie on one slide."""
    row = [*others]
    row.insert(place := int(rng.integers(len(others) + 1)), case)
    lefts = np.cumsum([0, *(each.shown.shape[1] for each in row)])
    picture = np.full((max(len(each.shown) for each in row), lefts[-1], 3), 255, np.uint8)
    shown = np.zeros(picture.shape[:2], bool)
    for each, left in zip(row, lefts, strict=False):
        window = np.s_[: len(each.shown), left : left + each.shown.shape[1]]
        picture[window], shown[window] = each.picture, each.shown & (each is case)
    return Case(picture, lambda points: case.to_plain(points - (0, lefts[place])), shown)
