"""Operation counts, for judging how well the kernels use the machine.

Only the floating-point operations of matrix products and eliminations in the paper's networks
are counted, since tanh and other elementwise work have no agreed cost. A reverse pass counts as
one forward pass for the inputs, and one more for the weights.
"""

from dvfe.config.architecture import Architecture


def product_flops(form: Architecture, n: int) -> dict[str, float]:
    """Operations for one configuration, by the name of the kernel."""
    half, directions = n / 2, 3 * n

    def backbone(name: str) -> tuple[float, float, float]:
        """For each pair in its own stream and in pooling, and for each particle."""
        depth, width, pair = (
            getattr(form, f"{name}_{s}") for s in ("depth", "width", "pair_width")
        )
        inputs = [1 + 6 * form.harmonics] + [pair] * (depth - 1)
        return 2 * pair * sum(inputs[:-1]), 2 * width * sum(inputs), 2 * width**2 * (depth - 1)

    stream, pooling, particle = backbone("flow")
    jacobian = n**2 * (4 * stream + 3 * pooling) + n * directions * particle
    log_prob = jacobian + (1 + form.flow_pair_blocks) * 2 * directions**3

    stream, pooling, particle = backbone("wavefunction")
    width = form.wavefunction_width
    dense = 2 * n * particle + 3 * n * width**2 + 2 * half**2 * width + 8 * half**3
    waves = 8 * half**2 * form.plane_waves
    move = 3 * n**2 * stream + 6 * n * pooling + dense + waves
    log_psi = move + n**2 * stream
    return {
        "log_psi": log_psi,
        "log_psi_gradient": log_psi + move,
        "log_prob": log_prob,
        "kinetic": n**2 * (16 * stream + 6 * pooling) + (directions + 2) * dense + 13 * waves,
        "ewald": 4 * n * 25**3,
        "flow_scores": log_prob + 2 * jacobian,
        "wavefunction_scores": 5 * log_psi,
        "proton_move": log_prob + jacobian,
        "electron_move": 2 * move,
    }
