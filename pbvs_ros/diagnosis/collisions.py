"""What the collision guard covers, and what it does not."""

from collections.abc import Iterator

from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, fail, ok, warn
from pbvs_ros.errors import InputError
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.kinematics.chain import Chain
from pbvs_ros.motion.collision.surroundings import Surroundings

_SUBJECT = "collisions"
_SHOWN = 4  # links that are named


def check_collisions(cell: Cell, chain: Chain, q: Array | None) -> Iterator[Finding]:
    """`q` is where the arm is, if that is known."""
    try:
        shapes = Surroundings(chain, cell)
    except InputError as error:
        yield fail(_SUBJECT, str(error), "")
        return
    if shapes.unguarded:
        links, reason = list(shapes.unguarded), next(iter(shapes.unguarded.values()))
        more = f" and {len(links) - _SHOWN} more" if len(links) > _SHOWN else ""
        yield warn(_SUBJECT, f"the arm is unguarded at {', '.join(links[:_SHOWN])}{more}", reason)
    elif not any(piece.link and piece.body for piece in shapes.scene.pieces):
        fact = "the arm's links are unguarded: its URDF has no collision shapes"
        yield warn(_SUBJECT, fact, "Add them, or give shapes with a frame in guard.obstacles.")
    for name, depth in shapes.hollows.items():
        fact = f"hollows of {name} that are up to {1e3 * depth:.0f} mm deep count as solid"
        yield warn(_SUBJECT, fact, "If the arm must reach into them, split that mesh into parts.")
    if shapes.is_guarded:
        yield ok(_SUBJECT, _summary(cell, shapes))
    if q is not None and (pair := shapes.scene.nearest(q)):
        fact = f"{pair.names} are {1e3 * max(pair.distance, 0):.0f} mm apart"
        if pair.distance < pair.clearance:
            remedy = (
                "They will get no closer. If they are really further apart, correct the shapes."
            )
            yield warn(_SUBJECT, f"{fact}, which is inside guard.clearance", remedy)
        else:
            yield ok(_SUBJECT, f"the nearest pair: {fact}")


def _summary(cell: Cell, shapes: Surroundings) -> str:
    pieces = shapes.scene.pieces
    links = len({piece.link for piece in pieces if piece.link})
    carried, fixed = (
        len({piece.name for piece in pieces if not piece.link and bool(piece.body) is moves})
        for moves in (True, False)
    )
    srdf = f", less the pairs in {shapes.srdf}" if shapes.srdf else ""
    return (
        f"{1e3 * cell.guard.clearance:g} mm are kept between {links} links, {carried} carried "
        f"shapes and {fixed} obstacles{srdf}"
    )
