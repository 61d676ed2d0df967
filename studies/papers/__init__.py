"""The five papers' figures and theorems, rebuilt with smsim's public interface."""
