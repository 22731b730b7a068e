# The paper's study on a twentieth of its paths. Every other key defaults to the paper's value.
paths: 5000
