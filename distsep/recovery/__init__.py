"""From mixtures of atoms to one decision for each agent."""
