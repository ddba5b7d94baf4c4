"""How much of a back-off is applied to a limit. Values are in ranges."""

import math

from ...native._linalg import clip

GIVE = 1e-4  # kept from every limit, to cover the little that a soft constraint gives
MOST_BACK_OFF = 0.8  # of the target's distance from the limit, so that uncertainty never puts it out of reach
MOST_FOR_NOISE = 0.25  # of a range or a band, on each side


def share_of_room(back_off: float, room_now: float, room_at_goal: float, measured: bool) -> float:
    """Kernel: as much of the back-off as leaves the goal in reach. The uncertainty of a measured signal vanishes as it
    comes to rest, so it can be made to wait where it is.
    """
    least, most = (room_now if measured else -math.inf), (math.inf if measured else room_now)
    return max(min(back_off, clip(MOST_BACK_OFF * room_at_goal, least, most)), 0.0)


def eased(back_off: float, shift: float, for_noise: float) -> float:
    """Kernel: the back-off, if corrections of the estimate have lately moved the signal towards the limit by `shift`.

    The tightened limit moves along with them, by up to half of this back-off and of the one `for_noise`.
    """
    most = 0.5 * (back_off + for_noise)
    return back_off - clip(shift, -most, most)
