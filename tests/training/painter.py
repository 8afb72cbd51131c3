"""The tissue at each point of a random head, and the signal of its water and its fat.

Each layer is painted over the last in proportion to the part of a voxel that it fills,
so that a layer thinner than a voxel is dim and not missing. Lengths are in mm, and
white matter has a brightness near 1.
"""

from typing import NamedTuple

import numba
import numpy as np

from mne_calderon._segmentation import tissues
from mne_calderon._segmentation.classes import CLASSES

from . import layers
from .layers import NAMES, STEPS_PER_MM
from .maps import Kind

_AIR, _SCALP = CLASSES.index(tissues.OUTSIDE), CLASSES.index(tissues.SCALP)
_COMPACT, _SPONGY = map(CLASSES.index, (tissues.COMPACT_BONE, tissues.SPONGY_BONE))
_CSF, _GREY, _WHITE = map(CLASSES.index, (tissues.CSF, tissues.GREY, tissues.WHITE))
_CEREBRUM, _CEREBELLUM = NAMES.index("cerebrum"), NAMES.index("cerebellum")
_FAR = 14  # outside a map's skin, where no thicker layer reaches
# How far from each of the first layers' surfaces a border may be drawn.
_REACH = 12.0, 8.0, 6.0, 2.5, 2.5, 2.5

# Counting the references to arrays would take half of the time.
_inlined = numba.njit(forceinline=True, fastmath=True, error_model="numpy", _nrt=False)


class Build(NamedTuple):
    """How a person differs from the map."""

    bend: float
    skull: float  # a factor on the vault's thickness
    tightness: float  # the share of the CSF under the vault that is gone
    scalp: float  # added to it; so are the next three
    cortex: float
    white: float
    narrower_ventricles: float
    outer_table: float
    inner_table: float
    marrow_from: float  # a level of a random field
    dermis: float
    fat_depth: float
    midline: float  # in the map; so is the next
    crown: float  # the height to which the temporal muscles reach
    galea: float
    dura: float
    sheet: float  # half the thickness of the falx and the tentorium


class Contrast(NamedTuple):
    """The brightness of what the maps do not have, and how uneven each tissue is."""

    dermis: float
    galea: float
    fat: float
    fatty_marrow: float
    dura: float
    sheet: float
    outer_fluid: float
    line: float  # a layer within the scalp
    line_at: float  # from 0 at the skin to 1 at the bone
    line_width: float
    deep_fat_from: float
    streaks: float
    dura_from: float
    veins_from: float
    dim_blades: float
    tumour: float
    soft_mottle: float
    bone_mottle: float
    fluid_mottle: float
    brain_mottle: float


@_inlined
def _ramp(depth, width):
    return min(max(0.5 + depth / width, 0.0), 1.0)


@_inlined
def _mix(under, over, share):
    return under + share * (over - under)


@_inlined
def _mapped(row, point):
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]


@_inlined
def _beyond(ball, x, y, z):
    """Return the distance from a ball, which is absent if its radius is 0."""
    if ball[3] == 0:
        return 99.0
    return (
        np.sqrt((x - ball[0]) ** 2 + (y - ball[1]) ** 2 + (z - ball[2]) ** 2) - ball[3]
    )


@_inlined
def _look_up(stack, x, y, z, is_fine, depths):
    """Read the layers at a point, and interpolate those whose surface may be near."""
    i, j, k = np.uint64(x), np.uint64(y), np.uint64(z)
    u, v, w, one = np.float32(x - i), np.float32(y - j), np.float32(z - k), np.uint64(1)
    nearest = stack[np.uint64(x + 0.5), np.uint64(y + 0.5), np.uint64(z + 0.5)]
    for layer in range(layers.KIND):
        depths[layer] = nearest[layer] * np.float32(1 / STEPS_PER_MM)
    for layer in range(len(_REACH) * is_fine):
        if abs(depths[layer]) < _REACH[layer]:
            front, back = stack[i + one], stack[i]
            depths[layer] = _mix(
                _mix(
                    _along_z(back[j], k, layer, w),
                    _along_z(back[j + one], k, layer, w),
                    v,
                ),
                _mix(
                    _along_z(front[j], k, layer, w),
                    _along_z(front[j + one], k, layer, w),
                    v,
                ),
                u,
            ) * np.float32(1 / STEPS_PER_MM)


@_inlined
def _along_z(column, k, layer, share):
    below, above = column[k, layer], column[k + np.uint64(1), layer]
    return _mix(np.float32(below), np.float32(above), share)


@_inlined
def _soft(place, fields, build, contrast, levels, edge):
    """Return the water and the fat outside the bone."""
    (kind, skin, bone, vault, crown), (blobs, grain, drift) = place, fields
    water, fatty = levels[Kind.SOFT.value], 0.0
    if kind == Kind.ORBIT:
        fatty = 1.0
    elif Kind.MUCOSA <= kind <= Kind.VESSEL:
        water = levels[kind]
    else:
        if abs(blobs + 0.8) < 0.4 * contrast.streaks:  # fascia
            water *= 0.45
        # On the crown no muscle lies between the fat and the galea.
        depth = build.fat_depth + 2 * drift + blobs + 12 * crown * vault
        fatty = _ramp(depth - skin, edge)
        if (
            blobs + 0.4 * grain > contrast.deep_fat_from
            or abs(blobs) < contrast.streaks
        ):
            fatty = max(fatty, 1 - 0.8 * vault)
        galea = _ramp(bone + build.galea * (1 + 0.25 * (drift + blobs)), edge)
        water, fatty = _mix(water, contrast.galea, galea * vault), fatty * (1 - galea)
        apart = abs(skin - contrast.line_at * (skin - bone))
        line = _ramp(contrast.line_width * (1 + 0.4 * blobs) - apart, edge) * vault
        line *= min(2 * contrast.line_width, 1.0)
        water, fatty = _mix(water, contrast.line, line), fatty * (1 - line)
    dermis = _ramp(build.dermis * (1 + 0.12 * drift) - skin, edge) * (kind != Kind.EYE)
    mottle = contrast.soft_mottle * (1.8 if kind == Kind.MUCOSA else 1.0)
    texture = max(1 + mottle * (0.8 * grain + 0.5 * blobs), 0.1)
    water = _mix(water * (1 - fatty), contrast.dermis, dermis)
    return texture * water, texture * contrast.fat * fatty * (1 - dermis)


@_inlined
def _fluid(kind, is_ventricle, cavity, fields, build, contrast, levels, edge):
    blobs, grain, drift = fields
    if kind == Kind.SINUS or kind == Kind.PLEXUS:
        water = levels[kind]
    elif is_ventricle:
        water = levels[Kind.PLEXUS.value if blobs + grain > 2.2 else Kind.CSF.value]
        return water * (1 + 0.05 * grain)
    else:
        vein = _ramp(grain + 0.4 * blobs - contrast.veins_from, 0.5)
        water = _mix(contrast.outer_fluid, levels[Kind.SINUS.value], vein)
    dura = _ramp(build.dura - cavity, edge) * _ramp(
        blobs - drift - contrast.dura_from, 2
    )
    water = _mix(water, contrast.dura, dura)
    return water * max(1 + contrast.fluid_mottle * (0.6 * grain + 0.8 * blobs), 0.1)


@_inlined
def _brain(kind, part, white, fields, contrast, levels, parts, edge):
    blobs, grain, drift = fields
    # The cortex is brighter where it has more myelin.
    grey = parts[part, 0] * (1 + 0.04 * drift + contrast.brain_mottle * blobs)
    grey *= 1 + contrast.brain_mottle * grain * (3 if part == _CEREBELLUM else 1)
    level = levels[Kind.LESION.value if kind == Kind.LESION else Kind.WHITE.value]
    level *= 1 + 0.4 * contrast.brain_mottle * (grain + blobs)
    if part == _CEREBRUM:
        level = _mix(level, grey, contrast.dim_blades * _ramp(1.5 - white, 3.0))
    return _mix(grey, level, _ramp(white, max(parts[part, 1], edge)))


@_inlined
def paint(
    stack, axes, to_map, fields, build, contrast, levels, parts, balls, edge, out
):
    """Paint a lattice, whose borders between tissues are ``edge`` wide.

    ``levels`` is the brightness of each kind. ``parts`` has that of each part's grey
    matter, and the width of its border. ``balls`` are a resection, a tumour and a hole
    in the skull. ``out`` has zeros for water, fat, and the depths under the skin and in
    the cavity; zeros for the class, the part and the side; and room for one point's
    layers.
    """
    shape, (values, labels, depths) = fields[0].shape, out
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                point = axes[0][i], axes[1][j], axes[2][k]
                x = _mapped(to_map[0], point) + build.bend * fields[0][i, j, k]
                y = _mapped(to_map[1], point) + build.bend * fields[1][i, j, k]
                z = _mapped(to_map[2], point) + build.bend * fields[2][i, j, k]
                values[2, i, j, k], values[3, i, j, k] = -_FAR, -2 * _FAR
                if not (
                    0 < x < stack.shape[0] - 1.01
                    and 0 < y < stack.shape[1] - 1.01
                    and 0 < z < stack.shape[2] - 1.01
                ):
                    continue
                a, b, c = int(x + 0.5), int(y + 0.5), int(z + 0.5)
                if stack[a, b, c, layers.SKIN] < -_FAR * STEPS_PER_MM:
                    continue
                _look_up(stack, x, y, z, edge < 2, depths)
                kind, ventricle = (
                    stack[a, b, c, layers.KIND],
                    stack[a, b, c, layers.FLUID],
                )
                side = np.sign(stack[a, b, c, layers.PART])
                part = abs(stack[a, b, c, layers.PART])
                blobs, grain = fields[6][i, j, k], fields[7][i, j, k]
                drift = fields[8][i, j, k]
                fine = blobs, grain, drift

                # Other thicknesses, so that the image is read and not the maps' mean.
                thickness = depths[layers.SKULL]
                vault = min(thickness / 3, 1.0)
                factor = build.skull * (1 + 0.17 * fields[3][i, j, k])
                inward = depths[layers.GAP] * min(build.tightness + 0.15 * drift, 0.9)
                outward = min(thickness * factor, 13.0) - thickness - inward
                more = build.narrower_ventricles if ventricle else build.cortex
                pia = min(depths[layers.PIA] + more, _beyond(balls[0], x, y, z))
                cavity = max(depths[layers.CAVITY] - inward, pia + 0.3)
                bone = max(depths[layers.BONE] + outward, cavity + 1.8 * vault)
                more = (
                    build.scalp * (0.3 + 0.7 * vault) * (1 + 0.3 * fields[4][i, j, k])
                )
                skin = max(depths[layers.SKIN] + outward + more, bone + 3 * vault)
                if _beyond(balls[2], x, y, z) < 0:
                    bone = cavity
                values[2, i, j, k], values[3, i, j, k] = skin, cavity
                is_hollow = kind == Kind.AIR and cavity < -0.5 and vault < 0.8
                if skin < -edge or (is_hollow and depths[layers.SKIN] > max(more, 0.7)):
                    continue

                water = fat = 0.0
                label = _SCALP if skin > 0 else _AIR
                if bone < edge:
                    medial = max(55 - abs(x - build.midline), 0.0)
                    crown = _ramp(z - build.crown + 1.2 * medial, 20.0)
                    place = kind, skin, bone, vault, crown
                    water, fat = _soft(place, fine, build, contrast, levels, edge)
                    water, fat = water * _ramp(skin, edge), fat * _ramp(skin, edge)
                if bone > -edge and cavity < edge:
                    # Several maps have next to no marrow, which real skulls do have.
                    patch = fields[5][i, j, k] - build.marrow_from - 1.3 * (1 - vault)
                    table = (1 + 0.15 * blobs) * min(0.5 + (bone - cavity) / 14, 1.2)
                    marrow = _ramp(bone - build.outer_table * table, edge)
                    marrow *= _ramp(-cavity - build.inner_table * table, edge)
                    if vault > 0.5 or kind != Kind.SPONGY:
                        marrow *= _ramp(patch, 0.8)
                    share = _ramp(bone, edge)
                    own = max(
                        1 + contrast.bone_mottle * (0.7 * grain + 0.7 * blobs), 0.1
                    )
                    level = _mix(
                        levels[Kind.COMPACT.value], levels[Kind.SPONGY.value], marrow
                    )
                    water = _mix(water, own * level, share)
                    own *= marrow * min(max(1 + 0.3 * drift, 0.0), 1.4)
                    fat = _mix(fat, own * contrast.fatty_marrow, share)
                    if bone > 0:
                        label = _SPONGY if marrow > 0.5 else _COMPACT
                if cavity > -edge:
                    white = depths[layers.WHITE] + build.white * (part == _CEREBRUM)
                    inner = _mix(
                        _fluid(
                            kind, ventricle, cavity, fine, build, contrast, levels, edge
                        ),
                        _brain(kind, part, white, fine, contrast, levels, parts, edge),
                        _ramp(pia, 1.3 * edge),
                    )
                    if pia > 0 and _beyond(balls[1], x, y, z) < 0:
                        inner *= contrast.tumour
                    sheet = build.sheet * (1 + 0.2 * blobs) - depths[layers.SHEET]
                    inner = _mix(inner, contrast.sheet, _ramp(sheet, edge))
                    share = _ramp(cavity, edge)
                    water, fat = _mix(water, inner, share), fat * (1 - share)
                    if pia > 0 and sheet < 0:
                        label = _WHITE if white > 0 else _GREY
                        labels[1, i, j, k], labels[2, i, j, k] = part, side
                    elif cavity > 0:
                        label, labels[1, i, j, k] = _CSF, ventricle
                        labels[2, i, j, k] = side * (ventricle > 0)
                values[0, i, j, k], values[1, i, j, k] = water, fat
                labels[0, i, j, k] = label
