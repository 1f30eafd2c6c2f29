"""What is proved of the gateware. The invariants that only serve the induction are here too."""

from amaranth import Cat, Const, Mux, ResetSignal, Signal, Value
from amaranth.asserts import Initial

from starfold.hdl.accumulator import WRITE_DELAY, Accumulator
from starfold.hdl.core import Core
from starfold.hdl.fold import Bank
from starfold.hdl.formal.claims import Claims
from starfold.hdl.framing import Framer
from starfold.hdl.gates.line import LineDelay


def of_core(core: Core, *, from_reset: bool = True) -> Claims:
    """A linear core's counters, addresses, RAM accesses and handshakes, whatever its inputs do."""
    claims = Claims(core, from_reset=from_reset)
    x, y = _position(claims, core.framer)
    folding = _states(claims, core.framer)
    claims.one_of("one_lane_has_the_turn", core.chain.turn)
    for modulus, lane in zip(core.geometry.moduli, core.lanes, strict=True):
        for index, bank in enumerate(lane.banks):
            name, column = f"lane_{modulus}_bank_{index}", x * core.pixels_per_clock + index
            _bank_states(claims, name, bank, folding)
            _bank_counters(claims, name, bank, column % modulus, y % modulus)
            _bank_accesses(claims, name, bank)
            claims.handshake(f"{name}_output", bank.o)
        for index, adder in enumerate(lane.adders):
            claims.handshake(f"lane_{modulus}_adder_{index}", adder.o)
    claims.handshake("sums", core.chain.o)
    claims.handshake("report", core.framer.report)
    claims.handshake("bytes", core.packetiser.slip.i)
    claims.handshake("output", core.o)
    return claims


def steer(claims: Claims, core: Core) -> Claims:
    """Narrow the inputs to one run, of good frames and a late receiver, so that covers are found quickly."""
    beats, height = core.framer.beats, core.geometry.height
    beat = Signal(range(beats * height))
    with claims.m.If(core.i.ready):
        claims.m.d.sync += beat.eq(Mux(beat == beats * height - 1, 0, beat + 1))
    claims.assume(
        "one_run",
        ResetSignal() == Initial(),
        core.i.valid,
        core.i.payload.as_value() == Cat(Const(1, len(core.i.p.data)), beat == 0, beat % beats == beats - 1),
        core.o.ready == claims.past(core.o.valid),
    )
    return claims


def of_accumulator(sums: Accumulator) -> Claims:
    """Used as ``of_core`` shows it to be, any word holds the sum of what was added since it was cleared."""
    probe = sums.ram.read_port(domain="comb")
    claims = Claims(sums)
    claims.assume("used_as_documented", *_safe_accesses(claims, sums))
    watched = claims.constant(sums.address.shape())
    here = sums.address == watched
    total = Signal.like(sums.word)
    cleared = Signal()
    claims.m.d.comb += probe.addr.eq(watched)
    with claims.m.If(here & sums.add):
        claims.m.d.sync += total.eq(total + sums.pixel)
    with claims.m.If(here & sums.clear):
        claims.m.d.sync += [total.eq(0), cleared.eq(1)]

    landed, peeked = claims.past(cleared, WRITE_DELAY), claims.past(cleared & here & sums.peek, 2)
    claims.always("the_ram_holds_the_sum", probe.data == claims.past(total, WRITE_DELAY), when=landed)
    claims.always("a_peek_shows_the_sum", sums.word == claims.past(total, 2), when=peeked)
    claims.cover("a_sum_carries_into_its_upper_half", peeked & sums.word[len(sums.pixel)])
    for age, hits in sums.forwarded.items():
        claims.cover(f"a_sum_is_forwarded_over_{age}_clocks", cleared & here & sums.add & hits[0])
    return claims


def of_line_delay(line: LineDelay, *, from_reset: bool = True) -> Claims:
    """The gate's RAM is read one place ahead of where it is written, and never beyond its end."""
    claims = Claims(line, from_reset=from_reset)
    line_accesses(claims, line)
    return claims


def line_accesses(claims: Claims, line: LineDelay) -> None:
    read, write, depth = line.read.addr, line.write.addr, line.ram.depth
    claims.always("addresses_are_in_range", read < depth, write < depth)
    claims.always("the_read_is_one_ahead", read == (write + 1) % depth, read != write)
    claims.cover("the_addresses_wrap", (write == 0) & (claims.past(write) == depth - 1) & line.o.any())


def _position(claims: Claims, framer: Framer) -> tuple[Value, Value]:
    """The beat and the line that the framer's output is at, counted plainly. Its lines must be whole."""
    o, beats, height = framer.o, framer.beats, framer.geometry.height
    x, y = Signal(range(beats + 1)), Signal(range(height + 1))
    next_x = Mux(o.valid, Mux(o.p.last | o.p.end, 0, x + 1), x)
    next_y = Mux(o.valid, Mux(o.p.end, 0, y + o.p.last), y)
    claims.m.d.sync += [x.eq(next_x), y.eq(next_y)]

    claims.always("the_position_is_in_the_picture", x < beats, y < height)
    claims.always("lines_are_whole", o.p.last == (x == beats - 1), when=o.valid)
    claims.always("a_frame_starts_at_the_origin", x == 0, y == 0, when=~framer.inside & ~o.valid)
    claims.always(
        "the_framer_counts_the_position",
        framer.column.left == beats - 2 - next_x,
        framer.row.left == height - 2 - (y if beats > 1 else next_y),
        when=framer.idle | framer.starts | framer.inside,
    )
    claims.cover("a_whole_frame_ends", o.valid & o.p.end & o.p.last & (y == height - 1))
    return x, y


def _states(claims: Claims, framer: Framer) -> Value:
    """The framer is in one state at a time. Returns whether that is one in which pixels may come."""
    states = framer.states
    folding = [states[name] for name in ("idle", "starting", "skipping", "inside", "ended")]
    owing = [states[name] for name in ("watching", "judged", "reporting")]
    claims.one_of("the_framer_is_in_one_state", states.values())
    claims.always("one_skip_is_counted_at_a_time", ~framer.skips.all())
    claims.always("a_report_is_owed_until_it_is_taken", framer.owing == Cat(owing).any())
    claims.always("a_held_beat_blocks_the_input", ~framer.i.ready, when=framer.held)
    claims.always("no_frame_is_sound_before_its_end", ~framer.sound, when=framer.inside)
    return Cat(folding).any()


def _bank_states(claims: Claims, name: str, bank: Bank, folding: Value) -> None:
    claims.one_of(f"{name}_is_in_one_state", [clock for state in bank.states.values() for clock in state])
    claims.always(f"{name}_reads_only_when_scanning", bank.scanning, when=bank.due)
    claims.always(f"{name}_is_empty_for_a_frame", bank.states["folding"], ~bank.o.valid, when=folding)


def _bank_counters(claims: Claims, name: str, bank: Bank, column: Value, row: Value) -> None:
    """A pixel goes to the bucket at ``row`` and ``column``, and the sums are read out in order."""
    counter, sums = bank.position, bank.sums
    p, bucket = counter.modulus, row * counter.modulus + column
    claims.always(
        f"{name}_counters_are_in_range",
        counter.column < p,
        counter.row_address.matches(*range(0, p * p, p)),
        counter.last_row == (counter.row_address == p * (p - 1)),
        counter.address < p * p,
    )
    claims.always(f"{name}_writes_in_range", sums.write.addr < p * p // bank.shared, when=sums.write.en)
    claims.always(
        f"{name}_counters_equal_the_position_modulo_p",
        counter.column == claims.past(column),
        counter.row_address == claims.past(row) * p,
        when=claims.past(bank.states["folding"]),
    )
    claims.always(
        f"{name}_adds_to_the_pixels_bucket",
        sums.address * bank.shared + bank.start % bank.shared == claims.past(bucket, 2),
        when=sums.add,
    )
    claims.cover(f"{name}_adds_to_a_later_row", sums.add & (counter.address >= p))

    fetch = bank.fetches[0]
    read = Signal(range(p * p))
    with claims.m.If(fetch):
        claims.m.d.sync += read.eq(Mux(read == p * p - 1, 0, read + 1))
    claims.always(f"{name}_reads_in_order", counter.address == read, when=bank.due)
    claims.always(f"{name}_reads_every_sum", read == 0, when=~bank.scanning)
    claims.cover(f"{name}_reads_its_last_sum", fetch & (read == p * p - 1) & ~bank.wiping)


def _bank_accesses(claims: Claims, name: str, bank: Bank) -> None:
    sums = bank.sums
    claims.always(f"{name}_reads_no_pending_write_unless_forwarded", *_safe_accesses(claims, sums))
    claims.cover(f"{name}_reads_with_a_write_pending", sums.add & Cat(sums.writes[1:]).any())
    if sums.forwarded:
        forwarded = Cat(hits[0] for hits in sums.forwarded.values()).any()
        claims.cover(f"{name}_forwards_a_sum", sums.add & forwarded)


def _safe_accesses(claims: Claims, sums: Accumulator) -> list[Value]:
    """A word with a write pending is read only by an add, after an add whose result is forwarded to it."""
    rules = [~(sums.add & sums.clear), sums.address < sums.ram.depth]
    for age in range(1, WRITE_DELAY + 1):
        pending = sums.writes[age] & (sums.addresses[age] == sums.address)
        forwarded = claims.past(sums.add, age) if age in sums.forwarded else 0
        rules += [~(pending & sums.peek), ~(pending & sums.add) | forwarded]
    return rules
