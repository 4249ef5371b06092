"""A2GNN: Huang et al., "Dynamic Relation Discovery and Utilization", 2022."""
