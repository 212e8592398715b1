"""Vital rates from mark-recapture data with CJS-pop (Sen and Akcakaya 2022)."""
