"""The paper's algorithms, step for step."""
