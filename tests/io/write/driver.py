"""A process that writes a matrix as the command does, and can be made to stall or run out of room.

It says "stalled" on standard error when it has stopped halfway, and waits for a signal.
"""

import argparse
import resource
import signal
import sys
import time
from functools import partial

from birctl.errors import BirctlError
from birctl.io.write.outputs import Outputs
from tests.io.write.examples import Strips, matrix_record, random_fields


class Stalling(Strips):
    def tiles(self):
        for number, tile in enumerate(super().tiles()):
            if number == 2:
                print("stalled", file=sys.stderr, flush=True)
                for _ in range(600):
                    time.sleep(0.05)
            yield tile


def write(options):
    with Outputs(options.inputs, max_memory=options.max_memory) as outputs:
        targets = [outputs.reserve(path, options.to) for path in options.paths]
        for target in targets:
            strips = Stalling if options.stall and target is targets[-1] else Strips
            tiles = partial(strips, thickness=50)
            fields = random_fields((100, 200))
            outputs.write(target, matrix_record(fields, tiles=tiles, layout=options.layout))
        outputs.commit()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("paths", nargs="+")
    parser.add_argument("--to")
    parser.add_argument("--layout", default="wide")
    parser.add_argument("--inputs", nargs="+", default=[])
    parser.add_argument("--max-memory", type=int)
    parser.add_argument("--size-limit", type=int)
    parser.add_argument("--stall", action="store_true")
    parser.add_argument("--list-modules", action="store_true")
    options = parser.parse_args()
    if options.size_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (options.size_limit, options.size_limit))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        write(options)
    except BirctlError as error:
        sys.exit(str(error))
    except BrokenPipeError:
        sys.exit(141)
    except KeyboardInterrupt:
        sys.exit(130)
    if options.list_modules:
        print(*sys.modules)


if __name__ == "__main__":
    main()
