"""Calls of public library functions, model-labelled by the arguments in which they jump.

A row gives a module, some of its functions, and their arguments. A `!` marks an argument in which
the function jumps between finite values; an edge beyond which it is infinite or NaN is no jump.
`sweep.ARGUMENTS` gives the shape and the domain that each letter stands for.
"""

NN = [
    ("""celu elu gelu hard_sigmoid hard_silu hard_swish hard_tanh identity leaky_relu log_sigmoid
     log_softmax logmeanexp logsumexp mish relu relu6 selu sigmoid silu soft_sign softmax softplus
     sparse_plus sparse_sigmoid squareplus standardize swish tanh""", "(x)"),
    ("celu elu leaky_relu squareplus", "(x, a)"),
    ("gelu", "(x, approximate=False)"),
    ("glu", "(M[:, :2])"),
    ("log1mexp", "(a)"),
    ("log_softmax softmax", "(x, where=k > 0)"),
    ("softmax", "(x, where=y! > 0)"),
    ("logsumexp", "(x, b=a)"),
    ("logsumexp", "(x!, b=y!, return_sign=True)[1]"),
    ("dot_product_attention", "(M[:, None], N[:, None], S[:, None], is_causal=True)"),
    ("one_hot", "(x!.astype(int), 3)"),
]  # fmt: skip

NUMPY = [
    ("""abs absolute amax amin arcsinh arctan array asarray asinh atan atleast_1d atleast_2d
     atleast_3d average cbrt conj conjugate copy cos cosh cumprod cumsum cumulative_prod
     cumulative_sum deg2rad degrees diag diagflat diff ediff1d exp exp2 expm1 fabs flip gradient
     i0 imag max mean median min minmax nan_to_num nancumprod nancumsum nanmax
     nanmean nanmedian nanmin nanprod nanstd nansum nanvar negative ones_like poly polyder polyint
     positive prod ptp rad2deg radians ravel real sin sinc sinh sort square squeeze std sum tanh
     trapezoid unstack vander var zeros_like""", "(x)"),
    ("acos arccos arcsin arctanh asin atanh tan", "(p)"),
    ("log log10 log1p log2 reciprocal sqrt", "(a)"),
    ("acosh arccosh", "(1 + a)"),
    ("""add append convolve correlate cross dot fmax fmin hypot inner kron logaddexp logaddexp2
     matmul maximum meshgrid minimum multiply outer polyadd polymul polysub polyval subtract vdot
     vecdot broadcast_arrays trapezoid""", "(x, y)"),
    ("divide true_divide", "(x, a)"),
    ("float_power pow power", "(a, x)"),
    ("block column_stack concat concatenate dstack hstack stack vstack", "([x, y])"),
    ("""corrcoef cov diagonal fliplr flipud matrix_transpose rot90 trace transpose tril
     triu""", "(M)"),
    ("matvec", "(M, x)"),
    ("vecmat", "(x, M)"),
    ("tensordot", "(M, N)"),
    ("einsum", "('ij,j', M, x)"),
    ("array_split delete expand_dims hsplit pad partition repeat roll split tile", "(x, 1)"),
    ("broadcast_to reshape resize", "(x, (1, 3))"),
    ("moveaxis swapaxes", "(M, 0, 1)"),
    ("take", "(x, k)"),
    ("take_along_axis", "(x, k, 0)"),
    ("top_k", "(x, 2)[0]"),
    ("insert", "(x, 1, y)"),
    ("clip", "(x, y, z)"),
    ("where", "(k > 0, x, y)"),
    ("average", "(x, weights=a)"),
    ("bincount", "(k, x, length=3)"),
    ("nanpercentile nanquantile percentile quantile", "(x, p)"),
    ("quantile", "(x, p!, method='nearest')"),
    ("linspace logspace", "(x, y, 4)"),
    ("geomspace", "(a, b, 4)"),
    ("ldexp", "(x, k)"),
    ("polyfit", "(knots + p / 2, y, 1)"),
    ("polydiv", "(x, a[:2])"),
    ("interp", "(x, knots + p / 2, y)"),
    ("interp", "(x, knots, y, period=4.0)"),
    ("interp", "(x, knots, y, left='extrapolate', right='extrapolate')"),
    ("interp", "(x!, knots.clip(0), y)"),
    ("interp", "(x!, knots, y, left=7.0)"),
    ("interp", "(x!, knots, y, right=z[0])"),
    ("nan_to_num", "(jnp.sqrt(x!) + 1)"),
    ("nan_to_num", "(jnp.where(x! > 0, 1.0, jnp.nan))"),
    ("nan_to_num", "(jnp.where(x! > 0, 1.0, jnp.inf), posinf=0.0)"),
    ("nan_to_num nansum", "(jnp.log(jnp.exp(x)))"),
    ("nanmean nansum", "(jnp.arccos(x!))"),
    ("fmax", "(jnp.sqrt(x!) + 9, y)"),
    ("isfinite isnan", "(jnp.log(x!))"),
    ("""angle argmax argmin argsort around ceil floor frexp modf nanargmax nanargmin rint round sign
     signbit trunc""", "(x!)"),
    ("frexp modf", "(x!)[0]"),
    ("unwrap", "(3 * x!)"),
    ("spacing", "(x!) * 2.0**52"),
    ("angle", "(x! * 1j - 1)"),
    ("all any count_nonzero histogram_bin_edges logical_not", "(jnp.maximum(x!, 0))"),
    ("flatnonzero nonzero argwhere", "(jnp.maximum(x!, 0), size=2)"),
    ("unique", "(jnp.maximum(x!, 0), size=3, fill_value=9.0)"),
    ("equal not_equal", "(x!, x.max())"),
    ("isclose", "(x!, y!, atol=0.5)"),
    ("greater greater_equal less less_equal", "(x!, y!)"),
    ("arctan2 atan2", "(x!, -1.0)"),
    ("arctan2", "(0.0, x!)"),
    ("arctan2", "(x, jnp.exp(y))"),
    ("divmod floor_divide fmod mod remainder", "(x!, a!)"),
    ("copysign", "(x, y!)"),
    ("heaviside", "(x!, y)"),
    ("argpartition", "(x!, 1)"),
    ("astype", "(x!, int)"),
    ("lexsort", "([x!])"),
    ("searchsorted", "(knots, x!)"),
    ("digitize histogram", "(x!, knots)"),
    ("histogram", "(x!, knots, weights=y)"),
    ("histogram2d", "(x!, y!, 2)"),
]  # fmt: skip

NUMPY_LINALG = [
    ("det diagonal matrix_norm matrix_transpose norm svdvals trace vector_norm", "(M)"),
    ("cholesky cond eigvalsh inv pinv", "(S)"),
    ("tensorinv", "(S, 1)"),
    ("norm", "(M, 2)"),
    ("norm", "(M, 'nuc')"),
    ("norm", "(x, 1)"),
    ("norm", "(x, 3)"),
    ("cross matmul outer vecdot", "(x, y)"),
    ("tensordot", "(M, N)"),
    ("multi_dot", "([M, N, S])"),
    ("matrix_power", "(S, -2)"),
    ("solve tensorsolve", "(S, x)"),
    ("lstsq", "(S, x)[0]"),
    ("slogdet", "(S)[1]"),
    ("slogdet", "(S, method='qr')[1]"),
    ("slogdet", "(M!)[0]"),
    ("slogdet", "(M![:2, :2])[0]"),
    ("lstsq", "(M!, x, rcond=0.3)[0]"),
    ("pinv", "(M!, rtol=0.3)"),
    ("det inv", "(jnp.kron(S, S))"),
    ("slogdet", "(M!, method='qr')[0]"),
    ("eigh", "(M)[0]"),
    ("svd", "(M)[1]"),
    ("eigh qr svd", "(M!)"),
    ("eigvals", "(M!).real"),
    ("matrix_rank", "(M!, 0.3)"),
]  # fmt: skip

SPECIAL = [
    ("""dawsn erf erfc erfcx expit fresnel i0 i0e i1 i1e log_ndtr log_softmax logsumexp ndtr
     softmax""", "(x)"),
    ("digamma entr exp1 expi gamma gammaln loggamma sici spence", "(a)"),
    ("erfcinv erfinv logit ndtri", "(p)"),
    ("ndtri_exp", "(-a)"),
    ("beta betaln gammainc gammaincc kl_div poch rel_entr xlog1py xlogy", "(a, b)"),
    ("gammainccinv gammaincinv", "(a, p)"),
    ("boxcox boxcox1p owens_t", "(a, x)"),
    ("betainc hyp1f1", "(a, b, p)"),
    ("hyp2f1", "(a, b, c, p / 2)"),
    ("comb", "(x!, y!)"),
    ("factorial", "(x!)"),
    ("expn polygamma", "(k + 1, a)"),
    ("multigammaln", "(a + 1, 2)"),
    ("zeta", "(a + 1, b)"),
    ("wofz", "(x).real"),
    ("gammasgn", "(x!)"),
]  # fmt: skip

_EVERYWHERE = """cauchy.cdf cauchy.logcdf cauchy.logpdf cauchy.logsf cauchy.pdf cauchy.sf expon.cdf
    expon.logcdf expon.logpdf expon.logsf expon.sf gumbel_l.cdf gumbel_l.logcdf gumbel_l.logpdf
    gumbel_l.logsf gumbel_l.pdf gumbel_l.sf gumbel_r.cdf gumbel_r.logcdf gumbel_r.logpdf
    gumbel_r.logsf gumbel_r.pdf gumbel_r.sf laplace.cdf laplace.logpdf laplace.pdf logistic.cdf
    logistic.logpdf logistic.pdf logistic.sf norm.cdf norm.logcdf norm.logpdf norm.logsf norm.pdf
    norm.sf uniform.cdf uniform.logpdf"""

STATS = [
    (_EVERYWHERE, "(x, y, a)"),
    ("""cauchy.isf cauchy.ppf expon.ppf gumbel_l.ppf gumbel_r.ppf logistic.isf logistic.ppf norm.isf
     norm.ppf uniform.ppf""", "(p, y, a)"),
    ("expon.pdf", "(x!, y!, a)"),
    ("uniform.pdf", "(x!, y! - 2, 2 * a!)"),
    ("""chi2.cdf chi2.logcdf chi2.logpdf chi2.logsf chi2.sf gamma.cdf gamma.logcdf gamma.logpdf
     gamma.logsf gamma.sf pareto.cdf pareto.logcdf pareto.logpdf pareto.logsf pareto.sf t.logpdf
     t.pdf""", "(x, a, y, b)"),
    ("gamma.pdf pareto.pdf", "(x!, 1.0)"),
    ("chi2.pdf", "(x!, 2.0)"),
    ("chi2.pdf gamma.pdf pareto.pdf", "(2.0, a)"),
    ("pareto.ppf", "(p, a)"),
    ("beta.cdf beta.logcdf beta.logpdf beta.logsf beta.sf", "(x, a, b)"),
    ("beta.pdf", "(x!, 1.0, 1.0)"),
    ("beta.pdf", "(0.3, a, b)"),
    ("truncnorm.cdf truncnorm.logcdf truncnorm.logpdf truncnorm.logsf truncnorm.sf", "(x, -a, b)"),
    ("truncnorm.pdf", "(x!, -a!, b!)"),
    ("gennorm.cdf gennorm.logpdf gennorm.pdf vonmises.logpdf vonmises.pdf", "(x, a)"),
    ("wrapcauchy.logpdf", "(x, p)"),
    ("wrapcauchy.pdf", "(x!, 0.5)"),
    ("dirichlet.logpdf", "(jax.nn.softmax(x), a)"),
    ("dirichlet.pdf", "(jnp.ones(3) / 3, a)"),
    ("multivariate_normal.logpdf multivariate_normal.pdf", "(x, y, S)"),
    ("bernoulli.cdf bernoulli.logpmf bernoulli.pmf geom.logpmf geom.pmf", "(k, p)"),
    ("bernoulli.cdf", "(x!, 0.3)"),
    ("bernoulli.ppf", "(q!, p!)"),
    ("binom.logpmf binom.pmf nbinom.logpmf nbinom.pmf", "(k, 4, p)"),
    ("betabinom.logpmf betabinom.pmf", "(k, 4, a, b)"),
    ("multinomial.logpmf multinomial.pmf", "(k, 3, p / p.sum())"),
    ("poisson.cdf poisson.logpmf poisson.pmf", "(k, a)"),
    ("poisson.cdf", "(x!, 1.0)"),
    ("poisson.entropy", "(a)"),
    ("sem", "(x)"),
    ("rankdata", "(x!)"),
    ("mode", "(jnp.maximum(x!, 0))"),
]  # fmt: skip

SCIPY_LINALG = [
    ("det expm", "(M)"),
    ("cholesky inv", "(S)"),
    ("cho_factor", "(S)[0]"),
    ("circulant fiedler hankel toeplitz", "(x)"),
    ("companion fiedler_companion", "(a)"),
    ("convolution_matrix", "(x, 2)"),
    ("leslie", "(x, y[:2])"),
    ("block_diag expm_frechet", "(M, N)"),
    ("cho_solve", "((S, True), x)"),
    ("solve solve_triangular", "(S, x)"),
    ("solve", "(S, x, assume_a='pos')"),
    ("eigh", "(M, eigvals_only=True)"),
    ("eigh_tridiagonal", "(x, y[:2], eigvals_only=True)"),
    ("svd", "(M, compute_uv=False)"),
    ("eigh hessenberg lu lu_factor polar qr schur svd", "(M!)"),
    ("sqrtm", "(M! - 1j * N!).imag"),
]  # fmt: skip

OPTAX = [
    ("""cosine_distance cosine_similarity hinge_loss huber_loss l2_loss log_cosh perceptron_loss
     squared_error kl_divergence_with_log_targets""", "(x, y)"),
    ("""convex_kl_divergence generalized_kl_divergence kl_divergence poly_loss_cross_entropy
     ranking_softmax_loss safe_softmax_cross_entropy sigmoid_binary_cross_entropy sigmoid_focal_loss
     softmax_cross_entropy""", "(x, p)"),
    ("binary_dice_loss dice_loss multiclass_generalized_dice_loss", "(M[None], S[None])"),
    ("""multiclass_hinge_loss multiclass_perceptron_loss multiclass_sparsemax_loss
     softmax_cross_entropy_with_integer_labels""", "(M, k)"),
    ("ntxent", "(M, k // 2)"),
    ("huber_loss", "(x, y, delta=a)"),
    ("cosine_similarity", "(x, y, epsilon=1e-6)"),
    ("sparsemax_loss", "(x, k > 0)"),
    ("smooth_labels", "(p, q)"),
    ("triplet_margin_loss", "(M, N, S)"),
    ("ctc_loss", "(M[None], jnp.zeros((1, 3)), k[None, 1:], jnp.zeros((1, 2)))"),
]  # fmt: skip

MODULES = {
    "jax.nn": NN,
    "jnp": NUMPY,
    "jnp.linalg": NUMPY_LINALG,
    "jax.scipy.special": SPECIAL,
    "jax.scipy.stats": STATS,
    "jax.scipy.linalg": SCIPY_LINALG,
    "optax.losses": OPTAX,
}
