"""Speed, memory and responsiveness, each beside a peer in the same run."""
