"""The engine for a rate that diffuses above zero, waits there and leaves by a jump.

`process` states the problem and simulates it. `axes` places spectral elements on the rate's axis
and on the latency's, and `generator` joins them in one matrix. `prices` exponentiates it through
`semigroup`, at finer and finer resolutions, until two agree.
"""

from tenorlab.numerics.sticky.prices import bermudan, european, long_rate, term_structure
from tenorlab.numerics.sticky.process import Process, simulate
