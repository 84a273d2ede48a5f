"""The volume, entropy and Gibbs energy of mixing hydrogen with helium, from runs of dvfe."""
