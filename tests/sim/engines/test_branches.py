from starfold.sim.engines.branches import branched


def block(*lines):
    """The statements of the one block that a module of these lines is given."""
    text = branched("module m;\n" + "".join(f"  {line}\n" for line in lines) + "endmodule\n")
    assert text.count("always") == 1
    return " ".join(text[text.index("always") :].split()[3:-1])


def register(name, value):
    return f"always @(posedge clk)\n    {name} <= {value};"


def test_registers_share_their_reset_and_their_enable_and_hold_without_it():
    lines = ["assign reset = rst;"]
    for name, reset in (("a", "rst"), ("b", "reset")):
        lines += [
            f"assign {name}1 = en ? new_{name} : {name};",
            f"assign {name}2 = {reset} ? 1'h0 : {name}1;",
        ]
        lines += [register(name, f"{name}2")]
    assert block(*lines) == (
        "begin if (en) begin a <= new_a; b <= new_b; end if (rst) begin a <= 1'h0; b <= 1'h0; end end"
    )


def test_the_outer_of_two_resets_has_the_last_word():
    lines = []
    for name in "ab":
        lines += [f"assign {name}1 = clear ? 1'h1 : x;", f"assign {name}2 = rst ? 1'h0 : {name}1;"]
        lines += [register(name, f"{name}2")]
    assert block(*lines) == (
        "begin a <= x; b <= x; if (clear) begin a <= 1'h1; b <= 1'h1; end "
        "if (rst) begin a <= 1'h0; b <= 1'h0; end end"
    )


def test_a_register_is_written_after_those_that_read_it():
    lines = [register("a", "x"), "assign sum = a + 1'h1;", register("b", "sum"), register("c", "b")]
    assert block(*lines) == "begin c <= b; b <= sum; a <= x; end"


def test_a_condition_of_one_register_stays_a_multiplexer():
    assert block("assign next = pick ? x : y;", register("a", "next")) == "begin a <= next; end"


def test_a_register_is_split_into_bits_only_if_all_of_them_are_found():
    lines = ["assign next[1] = x;", "assign next[0] = y;", register("a", "next")]
    assert block("wire [1:0] next;", *lines) == "begin a[1] <= x; a[0] <= y; end"
    assert block("wire [2:0] next;", "assign { next[2], z } = w;", *lines) == "begin a <= next; end"
