"""The built-in policies. Each imports its compiled code only when it runs, so that listing the policies is fast."""
