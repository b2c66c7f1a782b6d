"""Random tables, written in random dialects by the csv module, are read back equal."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

from tests.data.clean import assert_holds

WORDS = {
    "cp1252": ["año", "niño pequeño", "sí, claro", "a;b", 'dicho "así"', "José"],
    "gb18030": ["对照组", "治疗组", "高 剂量", "其他;未知"],
}
WORDS |= dict.fromkeys(("utf-8", "utf-8-sig", "utf-16"), (*WORDS["cp1252"], *WORDS["gb18030"], "two\nlines"))


def random_table(random, words):
    n = random.integers(8, 60)
    table = {"id": [f"{label:0{random.integers(1, 20)}d}" for label in random.integers(0, 999, n)]}
    table["t"] = random.uniform(0, 9, n).round(2)
    for place in range(random.integers(1, 5)):
        numbers = random.normal(0, 10.0 ** random.integers(-1, 8), n).round(random.integers(0, 6))
        values = pd.Series(numbers if random.random() < 0.7 else random.choice(words, n))
        table[f"{words[0]} {place}.x"] = values.mask((random.random(n) < 0.15) & (np.arange(n) > 2))
    return pd.DataFrame(table)


@pytest.mark.parametrize("seed", range(150))
def test_a_random_table_in_a_random_dialect(read, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    encoding, delimiter, decimal = pick(*WORDS), pick(",", ";", "\t", "|"), pick(".", ",")
    thousands, mark, pad = (
        pick("", "", " ", ".,"[decimal == "."]),
        pick("", "NA", "N/A", ".", "#N/A", "-99"),
        pick("", "", " "),
    )
    table = random_table(random, WORDS[encoding])

    def cell(value):
        if isinstance(value, str):
            return pad + value + pad
        return mark if np.isnan(value) else f"{value:_}".replace(".", decimal).replace("_", thousands) + pad

    rows = [[pick(str.upper, str.lower)(name) + pad for name in table.columns]]
    rows += [[cell(value) for value in row] for row in table.astype(object).mask(table == -99).to_numpy()]
    rows.insert(random.integers(len(rows)), pick([], [""] * len(table.columns)))
    rows = pick([], [["A title"], []]) + rows
    content = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(content, delimiter=delimiter, quoting=quoting, lineterminator=pick("\n", "\r\n")).writerows(rows)
    dataset = read(pick(bytes, gzip.compress)(content.getvalue().encode(encoding)), missing=[-99])
    assert_holds(dataset, table.mask(table == -99))
