"""The discrete-event simulator, which serves requests one by one, and the policies that change the caches."""
