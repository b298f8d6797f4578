"""The belief about a robot's rigid bodies, τ = Y(q, v, a) θ, and the control of an arm that follows from it."""
