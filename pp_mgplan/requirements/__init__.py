"""What a plan must satisfy, each as a check on the loop."""
