"""Tail probabilities in logarithms, with their derivatives in the shape parameter.

SciPy has neither the derivatives nor tails beyond 1e-308, and both are needed.
"""

from vmem_bayes.kernels.jit import from_scipy, math, ordered_step

LOG_ROOT_2PI = 0.5 * math.log(2.0 * math.pi)
_PRECISION = 1e-16
_SETTLED = 2e-15
_DERIVATIVES_SETTLED = 1e-12
_MAX_TERMS = 100_000
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)

Lentz = tuple[float, float, float, float, float, float]
Sloped = tuple[float, float, float]
"""A number and two derivatives."""
Student = tuple[float, float, float, float]


_ndtri_exp = from_scipy("ndtri_exp")


@ordered_step
def normal_log_tail(z: float) -> float:
    """ln P(Z > z) for z ≥ 0."""
    if z < 30.0:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    mills = z
    for n in range(12, 0, -1):
        mills = z + n / mills
    return -0.5 * z * z - LOG_ROOT_2PI - math.log(mills)


@ordered_step
def normal_quantile(log_p: float) -> float:
    """Φ⁻¹(p)."""
    z = _ndtri_exp(log_p, 0)
    if -1e100 < z < -30.0:  # SciPy's far tail is good to 1e-12; one Newton step gives the rest.
        z += (normal_log_tail(-z) - log_p) / (z + 1.0 / z)
    return z


@ordered_step
def stirling(a: float) -> tuple[float, float]:
    """ln Γ(a) − (a − ½) ln a + a − ½ ln 2π, and its derivative.

    Densities are written with this remainder because their large terms then cancel on paper.
    """
    b = a
    rising = 1.0
    harmonic = 0.0
    while b < 10.0:
        rising *= b
        harmonic += 1.0 / b
        b += 1.0
    r = 1.0 / b
    value = slope = 0.0
    for n in range(len(_STIRLING_SERIES) - 1, -1, -1):
        value = value * r * r + _STIRLING_SERIES[n]
        slope = slope * r * r - (2 * n + 1) * _STIRLING_SERIES[n]
    value = value * r
    slope = slope * r * r
    if b > a:
        log_a = math.log(a)
        log_b = math.log(b)
        value += (b - 0.5) * log_b - (a - 0.5) * log_a - (b - a) - math.log(rising)
        slope += log_b - log_a - 0.5 * (r - 1.0 / a) - harmonic
    return value, slope


@ordered_step
def polygammas(a: float) -> tuple[float, float, float]:
    """The first three derivatives of ln Γ at a > 0, from Stirling's series once a is raised past 10."""
    first = second = third = 0.0
    while a < 10.0:
        first -= 1.0 / a
        second += 1.0 / a**2
        third -= 2.0 / a**3
        a += 1.0
    r = 1.0 / a
    first += math.log(a) - 0.5 * r
    second += r + 0.5 * r * r
    third -= r * r + r * r * r
    power = r * r
    for n in range(len(_STIRLING_SERIES)):
        term = _STIRLING_SERIES[n] * (2 * n + 1) * power
        first -= term
        second += term * (2 * n + 2) * r
        third -= term * (2 * n + 2) * (2 * n + 3) * r * r
        power *= r * r
    return first, second, third


@ordered_step
def log_gamma_ratio(a: float, h: float) -> tuple[float, float]:
    """ln Γ(a + h) − ln Γ(a) − h ln a, and its derivative in a."""
    above, above_slope = stirling(a + h)
    below, below_slope = stirling(a)
    growth = math.log1p(h / a)
    value = (a + h - 0.5) * growth - h + above - below
    return value, growth - (a + h - 0.5) * h / (a * (a + h)) + above_slope - below_slope


@ordered_step
def gamma_constant(a: float) -> tuple[float, float]:
    """a ln a − a − ln Γ(a), and its derivative."""
    remainder, slope = stirling(a)
    return 0.5 * math.log(a) - LOG_ROOT_2PI - remainder, 0.5 / a - slope


@ordered_step
def _lentz(state: Lentz, a: float, da: float, b: float, db: float) -> tuple[Lentz, bool]:
    """Add the term a / (b + …) to a continued fraction f, carrying d ln f along with it.

    The state is f and d ln f, then Lentz's two ratios, inverted, each with its own d ln.
    """
    f, df, c, dc, d, dd = state
    c_new = b + a * c
    d_new = b + a * d
    c_inverse = 1.0 / c_new
    d_inverse = 1.0 / d_new
    dc = -(db + c * (da + a * dc)) * c_inverse
    dd = -(db + d * (da + a * dd)) * d_inverse
    ratio = c_new * d_inverse
    value_moves = abs(ratio - 1.0) > 4.0 * _PRECISION
    derivative_moves = abs(dd - dc) > 1e-14 * abs(df)
    done = not (value_moves or derivative_moves)
    return (f * ratio, df + dd - dc, c_inverse, dc, d_inverse, dd), done


@ordered_step
def gamma_tail(a: float, y: float, upper: bool) -> tuple[float, float, float]:
    """The log of one tail of a unit-mean Gamma at e^y, and its derivatives in y and in the shape a."""
    return gamma_tail_given(a, gamma_constant(a), y, upper)


@ordered_step
def gamma_tail_given(
    a: float, known: tuple[float, float], y: float, upper: bool
) -> tuple[float, float, float]:
    """The same, with `gamma_constant(a)` known."""
    excess = math.expm1(y)
    x = a * (1.0 + excess if y > -1.0 else math.exp(y))
    constant, constant_slope = known
    log_density = constant + a * (y - excess)
    density_slope = constant_slope + y - excess
    beyond = x > a + 1.0
    if beyond:
        b = 1.0 + a * excess
        state = (b, excess / b, 1.0 / b, -excess / b, 0.0, 0.0)
        for n in range(1, _MAX_TERMS):
            state, done = _lentz(state, n * (a - n), float(n), b + 2.0 * n, excess)
            if done:
                break
        hazard = state[0]
        slope = density_slope - state[1]
    else:
        series = term = 1.0
        weighted = weight = 0.0
        for n in range(1, _MAX_TERMS):
            inverse = 1.0 / (a + n)
            term *= x * inverse
            weight += n * inverse
            series += term
            weighted += term * weight
            if not term > _PRECISION * series:
                break
        hazard = a / series
        slope = density_slope + (weighted / series - 1.0) / a
    log_tail = log_density - math.log(hazard)
    dy = -hazard if beyond else hazard
    if beyond == upper:
        return log_tail, dy, slope
    tail = math.exp(log_tail)
    return math.log1p(-tail), -dy * tail / (1.0 - tail), -slope * tail / (1.0 - tail)


@ordered_step
def _next_convergent(last: Sloped, before: Sloped, term: Sloped, scale: float) -> Sloped:
    """Wallis's recurrence, last + term · before, with both derivatives. All is multiplied by `scale`."""
    return (
        scale * (last[0] + term[0] * before[0]),
        scale * (last[1] + term[0] * before[1] + term[1] * before[0]),
        scale * (last[2] + term[0] * before[2] + term[2] * before[0]),
    )


@ordered_step
def _scaled(number: Sloped, scale: float) -> Sloped:
    return number[0] * scale, number[1] * scale, number[2] * scale


@ordered_step
def beta_fraction(a: float, b: float, x: float) -> Sloped:
    """The fraction f in I_x(a, b) = x^a (1 − x)^b / (a B(a, b) f), and the derivatives of ln f in a and in b.

    Its numerators and denominators are carried apart, so that no division waits for the one before.
    """
    top_before = top = bottom = (1.0, 0.0, 0.0)
    bottom_before = (0.0, 0.0, 0.0)
    fraction = (1.0, 0.0, 0.0)
    for m in range(_MAX_TERMS):
        low = 1.0 / (a + 2 * m)
        mid = 1.0 / (a + 2 * m + 1)
        high = 1.0 / (a + 2 * m + 2)
        odd_by_b = -x * (a + m) * low * mid
        odd_value = odd_by_b * (a + b + m)
        odd = (odd_value, odd_by_b - x * (a + b + m) * low * mid - odd_value * (low + mid), odd_by_b)
        even_by_b = x * (m + 1) * mid * high
        even_value = even_by_b * (b - m - 1)
        even = (even_value, -even_value * (mid + high), even_by_b)

        odd_top = _next_convergent(top, top_before, odd, 1.0)
        odd_bottom = _next_convergent(bottom, bottom_before, odd, 1.0)
        scale = 1.0 / bottom[0]  # It keeps them from underflowing.
        top = _next_convergent(odd_top, top, even, scale)
        bottom = _next_convergent(odd_bottom, bottom, even, scale)
        top_before = _scaled(odd_top, scale)
        bottom_before = _scaled(odd_bottom, scale)

        last = fraction
        over_top = 1.0 / top[0]
        over_bottom = 1.0 / bottom[0]
        fraction = (
            top[0] * over_bottom,
            top[1] * over_top - bottom[1] * over_bottom,
            top[2] * over_top - bottom[2] * over_bottom,
        )
        value_moves = abs(fraction[0] - last[0]) > _SETTLED * fraction[0]
        derivatives_move = abs(fraction[1] - last[1]) + abs(fraction[2] - last[2]) > _DERIVATIVES_SETTLED
        if not (value_moves or derivatives_move):
            break
    return fraction


@ordered_step
def _student_fraction(a: float, da: float, b: float, db: float, x: float, dx: float) -> tuple[float, float]:
    """`beta_fraction` by Lentz's method, with d ln f along one direction. `dx` is d ln x.

    It keeps the digits of the derivative in ν, which is tiny when ν is large.
    """
    state = (1.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    for m in range(_MAX_TERMS):
        low = a + 2 * m
        mid = low + 1
        high = low + 2
        scale = -x / (low * mid)
        odd = (a + m) * (a + b + m) * scale
        d_odd = (da * (a + b + m) + (a + m) * (da + db)) * scale + odd * (dx - da / low - da / mid)
        state, done = _lentz(state, odd, d_odd, 1.0, 0.0)
        if done:
            break
        scale = (m + 1) * x / (mid * high)
        even = (b - m - 1) * scale
        state, done = _lentz(state, even, db * scale + even * (dx - da / mid - da / high), 1.0, 0.0)
    return state[0], state[1]


@ordered_step
def student(nu: float) -> Student:
    """ν and its log, with the density's constant and its derivative, which are too costly to find at every
    point.
    """
    constant, slope = log_gamma_ratio(0.5 * nu, 0.5)
    return nu, math.log(nu), constant, slope


@ordered_step
def student_mass(law: Student, log_q: float, outer: bool) -> tuple[float, float, float, float, float]:
    """ln P(|T| > q) if `outer`, else ln P(|T| < q), and its derivatives in ln q and in ν.

    The same two derivatives of the log density of ln T come last.
    """
    nu, log_nu, constant, constant_slope = law
    odds = 2.0 * log_q - log_nu
    lesser = math.exp(-abs(odds))
    spread = max(odds, 0.0) + math.log1p(lesser)  # ln(1 + q²/ν)
    inside = (lesser if odds > 0.0 else 1.0) / (1.0 + lesser)
    outside = (1.0 if odds > 0.0 else lesser) / (1.0 + lesser)
    log_density = constant - LOG_ROOT_2PI + log_q - 0.5 * (nu + 1.0) * spread  # of ln T
    slope = 0.5 * (constant_slope - spread + (nu + 1.0) * outside / nu)
    rise = 1.0 - (nu + 1.0) * outside
    if outer:
        f, df = _student_fraction(0.5 * nu, 0.5, 0.5, 0.0, inside, outside / nu)
        return log_density - math.log(0.5 * nu * f), -nu * f, slope - 1.0 / nu - df, rise, slope
    f, df = _student_fraction(0.5, 0.0, 0.5 * nu, 0.5, outside, -inside / nu)
    return log_density - math.log(0.5 * f), f, slope - df, rise, slope
