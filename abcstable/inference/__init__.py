"""Parts that the algorithms share. Parameter rows are (α, β, γ, δ) in S0 throughout."""
