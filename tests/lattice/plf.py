from neureo.data.reader import read_lines
from neureo.moses.plf import PlfReader


def read_plf(path, weights="auto"):
    reader = PlfReader(path, weights)
    return (reader.parse(line, number) for number, line in enumerate(read_lines(path), 1))


def parse_plf(line, path=None, line_number=1):
    return PlfReader(path).parse(line, line_number)
