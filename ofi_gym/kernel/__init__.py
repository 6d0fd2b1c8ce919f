"""The compiled core: noise, dynamics and cost, which every environment, solver and evaluation shares."""
