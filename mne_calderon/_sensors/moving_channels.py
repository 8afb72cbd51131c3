"""The channels of a head that moves: their coils are the mean over its positions."""

from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger

from .._fields.coil_basis import FieldSamples
from .._fields.moving_coils import mean_coils
from .._geometry.head import Head
from .._mne import private
from .._mne.arguments import InfoLike, TransLike, as_info
from .channels import ChannelOptions, Channels, prepare_channels
from .coils import check_moves
from .movement import HeadPosLike, Movement, as_head_positions


def prepare_moving_channels(
    info: InfoLike,
    trans: TransLike,
    head: Head,
    options: ChannelOptions,
    origins: dict[str, str] | None,
    head_pos: HeadPosLike,
    tol: float,
) -> Channels:
    """Do as `prepare_channels` does. The info keeps the recording's ``dev_head_t``."""
    recorded, name = as_info(info)
    origins = dict(meas_file=name) | (origins or {})
    if not (options.meg and len(mne.pick_types(recorded, meg=True, exclude=()))):
        logger.info("head_pos is not used, since no MEG channel is computed")
        return prepare_channels(recorded, trans, head, options, origins)
    positions = as_head_positions(head_pos, recorded)
    first = mne.Transform("meg", "head", positions.matrices[0])
    at_first = private.with_entries(recorded, dev_head_t=first)
    channels = prepare_channels(at_first, trans, head, options, origins, is_moving=True)
    sensors, types = channels.sensors, channels.types
    if not sensors.coils.n_coils:  # all are bad, and have no position
        return channels
    moves = channels.moves(positions.matrices)
    helmet = sensors.coils.at(np.linalg.inv(moves[:1]))
    # A channel has a weight of 1 on its own coil, and other weights on references.
    own = np.ravel((sensors.by_kind(types)[0][0].mixing == 1).argmax(axis=1))
    named = dict(zip(channels.names, own, strict=False))
    check_moves(helmet, moves, named, head, options.on_inside)
    samples = FieldSamples(head, sensors, types)
    mean = mean_coils(helmet, moves, positions.shares, samples, tol)
    info = private.with_entries(
        channels.info, dev_head_t=recorded["dev_head_t"] or first
    )
    channels = replace(channels, info=info, movement=Movement(helmet, positions))
    return channels.with_coils(mean)
