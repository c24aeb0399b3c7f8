# Park's system over 24 years
_target_: hbmo_problems.expansion.settings.BuiltinCase
stages: 12
objective: total
years_per_stage: 2
years_before_first_stage: 2
discount_rate_pct: 8.5
reserve_min_pct: 20
reserve_max_pct: 40
lolp_max: 0.01
fuel_mix: true
unserved_energy_cost_usd_per_kwh: 0
