"""A recorded cart-pole as an animated GIF."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tsod_lqr_ros.arrays import Array

_WIDTH, _HEIGHT = 640, 240  # pixels
_PER_METRE = 150
_FINER = 2  # it is drawn larger, and shrunk for smooth edges
_FRAME = 0.04  # seconds
_SHADES = 16


def cart_pole_gif(poses: Array, period: float, length: float) -> bytes:
    """`poses` has the cart's place and the pole's lean for each period."""
    stride = max(round(_FRAME / period), 1)
    frames = [_frame(poses[step], length, step * period) for step in range(0, len(poses), stride)]
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=1000 * stride * period, loop=0)
    return buffer.getvalue()


def _frame(pose: Array, length: float, time: float) -> Image.Image:
    place, lean = pose
    picture = Image.new("L", (_FINER * _WIDTH, _FINER * _HEIGHT), 255)
    draw, scale = ImageDraw.Draw(picture), _FINER * _PER_METRE
    cart = np.array([picture.width / 2 + scale * place, picture.height / 2])
    tip = cart + scale * length * np.array([np.sin(lean), -np.cos(lean)])
    body, ball = scale * np.array([0.13, 0.06]), 0.04 * scale
    draw.line([0, cart[1], picture.width, cart[1]], 192, 2 * _FINER)
    draw.rectangle([*(cart - body), *(cart + body)], 128)
    draw.line([*cart, *tip], 32, 4 * _FINER)
    draw.ellipse([*(tip - ball), *(tip + ball)], 32)
    picture = picture.reduce(_FINER).point(lambda shade: shade | (256 // _SHADES - 1))
    ImageDraw.Draw(picture).text((10, 10), f"{time:.1f} s", 32, ImageFont.load_default())
    return picture
