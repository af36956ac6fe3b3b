"""What is known of each JAX primitive. One that is in no class is taken to jump."""

import math

from adev_jax.core.graph import Op


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SMOOTH_ELEMENTWISE = _names("""
    acos acosh acospi add add_any asin asinh asinpi atan atanh atanpi bessel_i0e bessel_i1e cbrt
    complex conj convert_element_type copy cos cosh cospi digamma div erf erf_inv erfc exp exp2
    exp2m1 expm1 fma fmuladd igamma igamma_grad_a igammac imag integer_pow lgamma log log1p log2
    log2p1 logistic mul name neg one_minus_square polygamma polynomial pow random_gamma_grad real
    reduce_precision regularized_incomplete_beta reshard rsqrt select_n sharding_constraint sin sinh
    sinpi sqrt square stage stop_gradient sub tan tanh tanpi zeta is_finite
    adev_gated adev_incidental adev_sloped
""")
_KINKED_ELEMENTWISE = _names("abs clamp max min nextafter")
_JUMPING_ELEMENTWISE = _names("atan2 atan2pi ceil floor rem round sign")
COMPARISONS = _names("eq eq_to ge gt le le_to lt lt_to ne")
_LOGICAL = _names("""
    and clz mulhi not or population_count shift_left shift_right_arithmetic shift_right_logical xor
""")

ELEMENTWISE = (
    _SMOOTH_ELEMENTWISE | _KINKED_ELEMENTWISE | _JUMPING_ELEMENTWISE | COMPARISONS | _LOGICAL
)
"""Each output element reads the same element of each input, with broadcasting."""

REARRANGING = _names("""
    broadcast_in_dim concatenate copy device_put dynamic_slice dynamic_update_slice gather name
    optimization_barrier pad reshape reshard rev scatter sharding_constraint slice split squeeze
    stack stage stop_gradient tile transpose unstack
""")
"""Each output element is an input element, if `rearranges` says so."""

SMOOTH = (_SMOOTH_ELEMENTWISE | _LOGICAL | REARRANGING) | _names("""
    after_all all_gather all_gather_invariant all_gather_reduced all_to_all axis_index cholesky
    cholesky_update conv_general_dilated create_token cumlogsumexp cumprod cumsum
    custom_linear_solve dce_sink debug_callback debug_print dot_general empty empty2 fft
    householder_product iota iota_2x32_shape layout_constraint lu_pivots_to_permutation ormqr
    pbroadcast platform_index ppermute precv psend psum psum_invariant pvary ragged_all_to_all
    ragged_dot_general random_bits random_clone random_fold_in random_gamma random_seed random_split
    random_unwrap random_wrap reduce_and reduce_or reduce_prod reduce_scatter reduce_sum
    reduce_window_sum reduce_xor rng_bit_generator scaled_dot scatter-add scatter-mul scatter-sub
    symmetric_product threefry2x32 triangular_solve tridiagonal_solve zeros_like
""")
"""Differentiable in their real inputs wherever they are finite."""

APPLYING = {
    "custom_linear_solve": lambda params: params["jaxprs"].matvec,
    "reduce": lambda params: params["jaxpr"],
    "reduce_window": lambda params: params["jaxpr"],
    "scatter": lambda params: params["update_jaxpr"],
}
"""Smooth but for the function that they are given, if any."""

SMOOTH |= frozenset(APPLYING)
SMOOTH |= _names("adev_anywhere adev_batched_alike adev_opaque adev_retype adev_times")
SMOOTH |= _names("""
    announce_jaxpr maybe_set nonbatchable nondifferentiable_backward nontraceable select_if_vmap
    unvmap_all unvmap_any
""")  # Equinox's.
SMOOTH |= _names("CheckpointName CustomRoot Einsum Ldexp")  # Classes behind `call_hi_primitive`.

KINKED = _KINKED_ELEMENTWISE | _names("""
    cummax cummin pmax pmin reduce_max reduce_min reduce_window_max reduce_window_min scatter-max
    scatter-min
""")
"""Continuous, and differentiable almost everywhere."""

JUMPING = (_JUMPING_ELEMENTWISE | COMPARISONS) | _names("""
    approx_top_k argmax argmin bitcast_convert_type eig eigh geqp3 geqrf hessenberg lu qr
    rng_uniform schur select_and_gather_add select_and_scatter select_and_scatter_add
    sort svd top_k tridiagonal
""")
"""Some output is discontinuous, or may be."""

STRUCTURAL = _names("""
    adev_later adev_watch call closed_call cond custom_jvp_call custom_lin custom_vjp_call
    eval_jaxpr get jit remat2 scan swap while
""")
"""Calls, control flow and references, which `core.load` inlines, opens or refuses."""

KINKED_OUTPUT = {"sort": 0, "top_k": 0, "svd": 0, "eigh": 1}
"""The one output of a jumping primitive that is continuous: sorted, singular or eigen values."""

BRANCH_CUTS = _names("""
    acos acosh asin asinh atan atanh cbrt log log1p log2 log2p1 pow rsqrt sqrt
""")
"""Smooth on the reals, but with a jump in the complex plane."""

DOMAINS = {
    **dict.fromkeys(_names("log log2 pow rsqrt sqrt"), (0, math.inf)),
    **dict.fromkeys(_names("acos acospi asin asinpi atanh erf_inv"), (-1, 1)),
    **dict.fromkeys(_names("log1p log2p1"), (-1, math.inf)),
    "acosh": (1, math.inf),
    "cholesky": (math.inf, -math.inf),
}
"""An interval of the first input on which the result is not NaN."""

_KEEPS_INFINITY = _names("""
    abs add add_any convert_element_type cumsum dot_general log mul neg reduce_sum scatter-add
    select_n sqrt square sub
""")


def name_of(node: Op) -> str:
    """The name under which an operation is classed. JAX's newer wrappers are named by a class."""
    return type(node.params["_prim"]).__name__ if node.name == "call_hi_primitive" else node.name


def rearranges(node: Op) -> bool:
    """Whether an operation only moves elements. The `scatter` of `.at[].apply` computes them."""
    return node.name in REARRANGING and node.params.get("update_jaxpr") is None


def keeps_infinity(node: Op, i: int) -> bool:
    """Whether an infinite input gives an output that is not finite, or is not read at all."""
    return rearranges(node) or node.name in _KEEPS_INFINITY or (node.name, i) == ("div", 0)
