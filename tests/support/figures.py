"""Reads a figure back from its lines and labels."""

import numpy as np

from tests.support.commands import words


def legend_of(axes):
    return [words(text.get_text()) for text in axes.get_legend().get_texts()]


def fitted_lines(axes):
    return [line.get_xydata() for line in axes.lines if line.get_gid() == "fit"]


def slope_of(points):
    return -np.polyfit(*np.log(points).T, 1)[0]
