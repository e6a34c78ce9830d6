"""What a problem, a plan and a result are. This layer solves nothing."""
