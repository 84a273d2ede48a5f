"""The electrons' wave function ψ, its terms and its local energy."""
